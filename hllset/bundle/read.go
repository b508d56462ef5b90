package bundle

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"hash/crc32"
	"io"
	"time"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bloom"
	"github.com/hllmesh/hllmesh/hllset/countmin"
	"github.com/hllmesh/hllmesh/hllset/minhash"
	"github.com/hllmesh/hllmesh/hllset/tokens"
)

// Read reads a whole bundle, and returns its sets sorted by name. It gives up
// once they take more than maxMemory bytes: fingerprints are compressed, so the
// size of a file is no bound.
func Read(r io.Reader, maxMemory int64) ([]Set, error) {
	in := &reader{in: bufio.NewReader(r), sum: crc32.New(castagnoli), maxMemory: maxMemory}
	err := in.readAll()
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = fmt.Errorf("%w: it is cut short", ErrCorrupt)
	}
	if err != nil {
		return nil, err
	}
	return in.sets, nil
}

type reader struct {
	in                *bufio.Reader
	sum               hash.Hash32
	buffer            bytes.Buffer
	sets              []Set
	memory, maxMemory int64

	// The segments so far of the last set or of its last snapshot, and the pages so far of the last of those.
	segments []Segment
	pages    []*bloom.Filter
}

// next returns the next n bytes, which last until it is called again.
func (r *reader) next(n int) ([]byte, error) {
	r.buffer.Reset()
	_, err := io.CopyN(&r.buffer, r.in, int64(n))
	_, _ = r.sum.Write(r.buffer.Bytes())
	return r.buffer.Bytes(), err
}

func (r *reader) record() (kind byte, payload []byte, err error) {
	head, err := r.in.Peek(1 + binary.MaxVarintLen32) // the checksum follows, so there are this many
	if err != nil {
		return 0, nil, err
	}
	kind = head[0]
	length, n := binary.Uvarint(head[1:])
	if n <= 0 || length > maxRecord {
		return 0, nil, fmt.Errorf("%w: a record has an impossible length", ErrCorrupt)
	}
	if payload, err = r.next(1 + n + int(length)); err != nil {
		return 0, nil, err
	}
	return kind, payload[1+n:], nil
}

func (r *reader) readAll() error {
	head, err := r.next(len(Magic) + 1)
	switch {
	case err != nil:
		return err
	case !bytes.HasPrefix(head, []byte(Magic)):
		return fmt.Errorf("%w: it does not start like one", ErrCorrupt)
	case head[len(Magic)] != formatVersion:
		return fmt.Errorf("the bundle has format version %d: it is damaged, or needs a newer hllmesh", head[len(Magic)])
	}
	for {
		kind, payload, err := r.record()
		if err != nil {
			return err
		} else if err := r.take(kind, payload); err != nil {
			return fmt.Errorf("%w: %w", ErrCorrupt, err)
		} else if kind == recordEnd {
			return r.finish()
		}
		if r.memory > r.maxMemory || len(r.sets) > MaxSets {
			return fmt.Errorf("%w: the limit is %d sets in %d MiB of memory", ErrTooLarge, MaxSets, r.maxMemory>>20)
		}
	}
}

var errMisplaced = errors.New("it has a misplaced record, or one of a newer hllmesh")

func (r *reader) take(kind byte, payload []byte) error {
	r.memory += 128
	if kind == recordSet || kind == recordEnd {
		return r.beginSet(kind, string(payload))
	} else if len(r.sets) == 0 {
		return errMisplaced
	}
	set, number := &r.sets[len(r.sets)-1], func(i int) int64 { return int64(binary.BigEndian.Uint64(payload[8*i:])) }
	inWindow, fresh := set.Window != nil && set.Snapshots == nil, len(r.segments) == 1 && r.segments[0].Fingerprints == nil && set.Snapshots == nil
	switch {
	case kind == recordRule && fresh && len(payload) <= len(tokens.Fold):
		set.Rule = tokens.Rule(payload)
	case kind == recordWindow && fresh && len(payload) == 24 && number(0) >= 0 && number(0) < 1<<32 && number(1) >= 0 && number(1) <= MaxKeep:
		set.Window = &Window{Length: time.Duration(number(0)) * time.Second, Keep: int(number(1)), First: number(2)}
	case kind == recordEpoch && inWindow && len(r.segments) < MaxKeep, kind == recordStep && !inWindow && len(r.segments) <= 2*MaxSteps:
		err := r.endSegment()
		r.segments = append(r.segments, Segment{})
		return err
	case kind == recordSnapshot && len(payload) > 8 && len(set.Snapshots) < MaxSnapshots:
		err := r.endSegments()
		set.Snapshots, r.memory = append(set.Snapshots, Snapshot{Tag: string(payload[8:]), Time: time.UnixMilli(number(0)).UTC()}), r.memory+int64(len(payload))
		return err
	default:
		if err := r.addSketch(kind, payload, &r.segments[len(r.segments)-1]); err != nil {
			return fmt.Errorf("set %.100q: %w", set.Name, err)
		}
	}
	return nil
}

func (r *reader) beginSet(kind byte, name string) error {
	if len(r.sets) > 0 {
		if err := r.endSegments(); err != nil {
			return err
		} else if last := r.sets[len(r.sets)-1]; kind == recordSet && last.Name >= name {
			return errors.New("its names are out of order")
		}
	}
	if kind == recordSet {
		r.sets, r.segments, r.memory = append(r.sets, Set{Name: name, Rule: tokens.Text}), []Segment{{}}, r.memory+int64(len(name))
	}
	return nil
}

func (r *reader) addSketch(kind byte, payload []byte, s *Segment) (err error) {
	var sketch interface{ MemorySize() int }
	switch {
	case kind == recordFingerprint && len(s.Fingerprints) < MaxFingerprints:
		f, failure := hllset.Decode(payload)
		s.Fingerprints, sketch, err = append(s.Fingerprints, f), f, failure
	case kind == recordMinHash && s.MinHash == nil:
		s.MinHash, err = minhash.Decode(payload)
		sketch = s.MinHash
	case kind == recordBloom:
		page, failure := bloom.Decode(payload, 1)
		r.pages, sketch, err = append(r.pages, page), page, failure
	case kind == recordCountMin && s.CountMin == nil:
		s.CountMin, err = countmin.Decode(payload)
		sketch = s.CountMin
	default:
		err = errMisplaced
	}
	if err == nil {
		r.memory += int64(sketch.MemorySize())
	}
	return err
}

func (r *reader) endSegment() (err error) {
	s := &r.segments[len(r.segments)-1]
	if s.Fingerprints == nil {
		return errors.New("a segment has no fingerprint")
	} else if r.pages != nil {
		s.Bloom, err = bloom.Union(r.pages...)
	}
	r.pages = nil
	return err
}

// endSegments gives the segments to the set or the snapshot that they belong to.
func (r *reader) endSegments() error {
	err, set := r.endSegment(), &r.sets[len(r.sets)-1]
	switch {
	case err != nil:
	case set.Snapshots != nil:
		set.Snapshots[len(set.Snapshots)-1].Steps = r.segments
	case set.Window != nil:
		set.Window.Epochs = r.segments
		*set, err = set.WithWindow(set.Window)
	default:
		*set = set.WithSteps(r.segments)
	}
	r.segments = []Segment{{}}
	return err
}

func (r *reader) finish() error {
	want := r.sum.Sum32()
	stored, err := r.next(crc32.Size)
	if err != nil {
		return err
	}
	if binary.BigEndian.Uint32(stored) != want {
		return fmt.Errorf("%w: its checksum does not match", ErrCorrupt)
	}
	if _, err := r.in.ReadByte(); err == nil {
		return fmt.Errorf("%w: something follows its end (join bundles with merge)", ErrCorrupt)
	} else if !errors.Is(err, io.EOF) {
		return err
	}
	for _, set := range r.sets {
		if err := set.check(); err != nil {
			return fmt.Errorf("%w: %w", ErrCorrupt, err)
		}
	}
	return nil
}
