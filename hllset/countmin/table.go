package countmin

import (
	"cmp"
	"slices"
)

// An addition is the counts of one request. Its writer numbers it, from 1 up and without gaps.
type addition struct {
	version uint64
	request uint64
	counts  []byte // a sketch, in its compact encoding
}

func byVersion(a, b *addition) int { return cmp.Compare(a.version, b.version) }

// after returns those of some sorted additions that are later than a version.
func after(additions []*addition, version uint64) []*addition {
	first, _ := slices.BinarySearchFunc(additions, &addition{version: version + 1}, byVersion)
	return additions[first:]
}

// A table stands for a set of one writer's additions, and two copies merge to the union of their sets.
// The same set always has the same version and the same additions ahead. The zero value is empty.
type table struct {
	// version is the last addition before the first that is missing. Sketch is the sum up to it, or nil for none.
	version uint64
	sketch  *Sketch
	// requests has the ids of the latest of those additions, the oldest first.
	requests []uint64
	// ahead has the additions that have come before an earlier one, in order. They count all the same.
	ahead []*addition
	// recent has the last additions up to version, in order, for copies that are a little behind. It is not stored.
	recent []*addition
}

// latest returns the highest version in t.
func (t table) latest() uint64 {
	if len(t.ahead) == 0 {
		return t.version
	}
	return t.ahead[len(t.ahead)-1].version
}

// hasRequest reports whether a request is among the latest. 0 never is.
func (t table) hasRequest(request uint64) bool {
	isAhead := slices.ContainsFunc(t.ahead, func(a *addition) bool { return a.request == request })
	return request != 0 && (isAhead || slices.Contains(t.requests, request))
}

// covers reports whether t has every addition that o has.
func (t table) covers(o table) bool {
	for _, a := range after(o.ahead, t.version) {
		if _, found := slices.BinarySearchFunc(t.ahead, a, byVersion); !found {
			return false
		}
	}
	return t.version >= o.version
}

// merge returns the table of the additions that either has.
func (t table) merge(o table) table {
	if o.version > t.version || o.version == t.version && len(o.recent) > len(t.recent) {
		t, o = o, t
	}
	if len(o.ahead) > 0 {
		both := slices.Concat(t.ahead, after(o.ahead, t.version))
		slices.SortStableFunc(both, byVersion)
		t.ahead = slices.CompactFunc(both, func(a, b *addition) bool { return a.version == b.version })
	}

	for len(t.ahead) > 0 && t.ahead[0].version == t.version+1 {
		next, err := t.advance()
		if err != nil {
			return t // The addition stays ahead, where Ledger.Sum reports that it does not fit.
		}
		t = next
	}
	if len(t.ahead) == 0 {
		t.ahead = nil // An empty slice would hold on to the additions before it.
	}
	return t
}

// advance moves the first addition that is ahead into the sum.
func (t table) advance() (table, error) {
	first := t.ahead[0]
	sum, err := decodeCompact(first.counts)
	if err == nil && t.sketch != nil {
		sum, err = Sum(t.sketch, sum)
	}
	if err != nil {
		return table{}, err
	}

	next := table{version: first.version, sketch: sum, requests: t.requests, ahead: t.ahead[1:]}
	if first.request != 0 {
		next.requests = latestRequests(t.requests, []uint64{first.request})
	}
	// The recent additions may take a byte for each counter. Beyond that the whole table is about as short.
	next.recent = latestAdditions(slices.Concat(t.recent, []*addition{first}), sum.spec.counters())
	return next, nil
}

// latestRequests joins two lists, and keeps the last [Remembered].
func latestRequests(earlier, later []uint64) []uint64 {
	all := slices.Concat(earlier, later)
	return all[max(len(all)-Remembered, 0):]
}

// latestAdditions keeps the last [Remembered] additions, or as many of them as fit in some bytes.
func latestAdditions(additions []*addition, room int) []*addition {
	for i, a := range slices.Backward(additions) {
		room -= len(a.counts)
		if room < 0 || len(additions)-i > Remembered {
			return slices.Delete(additions, 0, i+1)
		}
	}
	return additions
}

// since returns the additions after a version, unless t has some of them only in its sum.
func (t table) since(version uint64) (additions []*addition, hasAll bool) {
	if version < t.version-uint64(len(t.recent)) {
		return nil, false
	}
	return slices.Concat(after(t.recent, version), after(t.ahead, version)), true
}

// sketches returns sketches whose sum has all the counts of t.
func (t table) sketches() (sketches []*Sketch) {
	if t.sketch != nil {
		sketches = append(sketches, t.sketch)
	}
	for _, a := range t.ahead {
		counts, _ := decodeCompact(a.counts) // It was encoded here, or checked when its ledger was decoded.
		sketches = append(sketches, counts)
	}
	return sketches
}

func (t table) memorySize() int {
	const additionBytes = 56
	size := 8 * len(t.requests)
	if t.sketch != nil {
		size += t.sketch.MemorySize()
	}
	for _, additions := range [][]*addition{t.ahead, t.recent} {
		for _, a := range additions {
			size += additionBytes + len(a.counts)
		}
	}
	return size
}
