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
	"slices"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/seeds"
)

// Magic is how every bundle starts. The layout is specified in docs/formats.md.
const Magic = "\x89HLLSET\n"

const (
	formatVersion = 1

	recordEnd         = 0
	recordSet         = 1
	recordFingerprint = 2
)

// DefaultMemory is a limit for [Read] that a million ordinary sets stay within.
const DefaultMemory = 32 << 30

var (
	// ErrCorrupt is wrapped by the error for bytes that are no intact bundle.
	ErrCorrupt = errors.New("corrupt bundle")
	// ErrTooLarge is wrapped by the error for a bundle past a limit.
	ErrTooLarge = errors.New("the bundle is too large")
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Write writes sets of distinct names as a bundle. Their order does not matter.
func Write(w io.Writer, sets []Set) error {
	if len(sets) > MaxSets {
		return fmt.Errorf("%w: it holds at most %d sets", ErrTooLarge, MaxSets)
	}
	sets = slices.SortedFunc(slices.Values(sets), compareNames)
	for i, set := range sets {
		if err := set.check(); err != nil {
			return err
		}
		if i > 0 && set.Name == sets[i-1].Name {
			return fmt.Errorf("two sets are named %q", set.Name)
		}
	}
	sum := crc32.New(castagnoli)
	out := bufio.NewWriter(io.MultiWriter(w, sum)) // keeps its first error for Flush
	record := func(kind byte, payload []byte) {
		_, _ = out.Write(binary.AppendUvarint([]byte{kind}, uint64(len(payload))))
		_, _ = out.Write(payload)
	}
	_, _ = out.Write(append([]byte(Magic), formatVersion))
	for _, set := range sets {
		record(recordSet, []byte(set.Name))
		for _, f := range set.Fingerprints {
			record(recordFingerprint, f.Encode())
		}
	}
	record(recordEnd, nil)
	if err := out.Flush(); err != nil {
		return err
	}
	_, err := w.Write(sum.Sum(nil))
	return err
}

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
	buffer            []byte
	sets              []Set
	memory, maxMemory int64
}

// next returns the next n bytes, which last until it is called again.
func (r *reader) next(n int) ([]byte, error) {
	r.buffer = slices.Grow(r.buffer[:0], n)[:n]
	_, err := io.ReadFull(r.in, r.buffer)
	_, _ = r.sum.Write(r.buffer)
	return r.buffer, err
}

func (r *reader) record() (kind byte, payload []byte, err error) {
	head, err := r.in.Peek(1 + binary.MaxVarintLen32) // the checksum follows, so there are this many
	if err != nil {
		return 0, nil, err
	}
	kind = head[0]
	length, n := binary.Uvarint(head[1:])
	if n <= 0 || length > hllset.MaxEncodedSize {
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
		switch {
		case err != nil:
			return err
		case kind == recordEnd:
			return r.finish()
		case kind == recordSet:
			err = r.addSet(string(payload))
		case kind == recordFingerprint && len(r.sets) > 0:
			err = r.addFingerprint(payload)
		default:
			err = fmt.Errorf("%w: it has a misplaced record, or one of a newer hllmesh (kind %d)", ErrCorrupt, kind)
		}
		if err != nil {
			return err
		}
		if r.memory > r.maxMemory || len(r.sets) > MaxSets {
			return fmt.Errorf("%w: the limit is %d sets in %d MiB of memory", ErrTooLarge, MaxSets, r.maxMemory>>20)
		}
	}
}

func (r *reader) addSet(name string) error {
	if len(name) > expr.MaxName || len(r.sets) > 0 && r.sets[len(r.sets)-1].Name >= name {
		return fmt.Errorf("%w: a name is too long or out of order", ErrCorrupt)
	}
	r.sets = append(r.sets, Set{Name: name})
	r.memory += int64(len(name))
	return nil
}

func (r *reader) addFingerprint(payload []byte) error {
	set := &r.sets[len(r.sets)-1]
	if len(set.Fingerprints) == seeds.MaxPerSet {
		return fmt.Errorf("%w: set %q has more than %d fingerprints", ErrCorrupt, set.Name, seeds.MaxPerSet)
	}
	f, err := hllset.Decode(payload)
	if err != nil {
		return fmt.Errorf("%w: set %q: %w", ErrCorrupt, set.Name, err)
	}
	set.Fingerprints = append(set.Fingerprints, f)
	r.memory += int64(f.MemorySize())
	return nil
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
