package bundle

// MemorySize returns about how many bytes of memory the segment's sketches take.
func (s Segment) MemorySize() int {
	size := 0
	for _, f := range s.Fingerprints {
		size += f.MemorySize()
	}
	if s.MinHash != nil {
		size += s.MinHash.MemorySize()
	}
	if s.Bloom != nil {
		size += s.Bloom.MemorySize()
	}
	if s.CountMin != nil {
		size += s.CountMin.MemorySize()
	}
	return size
}

// MemorySize returns about how many bytes of memory the set's sketches take, with those of its
// epochs and its snapshots. What several of them share is counted for each.
func (s Set) MemorySize() int {
	size := memoryOf(s.Segments())
	if s.Window != nil {
		size += memoryOf(s.Window.Epochs)
	}
	for _, snapshot := range s.Snapshots {
		size += memoryOf(snapshot.Steps)
	}
	return size
}

func memoryOf(segments []Segment) int {
	size := 0
	for _, segment := range segments {
		size += segment.MemorySize()
	}
	return size
}
