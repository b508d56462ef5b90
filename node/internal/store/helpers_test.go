package store

import (
	"bytes"
	"fmt"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
)

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

var quiet = slog.New(slog.DiscardHandler)

// record returns a record that is mostly zeros, as the table of a Count-Min sketch may be.
func record(number, size int) gossip.Record {
	data := make([]byte, size)
	data[0] = byte(number)
	return gossip.Record{Key: gossip.MakeKey(uint64(number), 0, 1, gossip.Fingerprint, 0), Data: data}
}

// noise returns a record that cannot be compressed.
func noise(number, size int) gossip.Record {
	r := record(number, size)
	must(rand.NewChaCha8([32]byte{byte(number), byte(number >> 8), byte(number >> 16)}).Read(r.Data))
	return r
}

// saved gives records their digests. Those without data stand for removals.
func saved(records ...gossip.Record) (all []gossip.SavedRecord) {
	for _, r := range records {
		all = append(all, gossip.SavedRecord{Record: r, Digest: xxh3.Hash128(r.Data).Bytes()})
	}
	return all
}

// loaded is all that a store gives at a start.
type loaded struct {
	id                string
	index             uint64
	catalog, sketches map[string]string
	catalogErr        error
	damaged           bool
}

// mergeInto returns a visitor that saves each record, unless a longer one is saved. So sketches only grow.
func mergeInto(s *Store) func(gossip.Record) error {
	return func(r gossip.Record) error {
		old, err := s.Load(r.Key)
		if err != nil || len(old.Data) >= len(r.Data) {
			return err
		}
		return s.Save(saved(r))
	}
}

// load starts as a node does, but makes no checkpoint.
func load(dir string) (*Store, loaded, error) {
	s, err := Open(dir, quiet)
	if err != nil {
		return nil, loaded{}, err
	}
	l := loaded{id: s.NodeID()}
	l.catalog, l.index, l.catalogErr = catalogOf(s)
	check(s.Replay(mergeInto(s)))
	l.sketches = sketchesOf(s)
	l.damaged = s.Damaged()
	return s, l, nil
}

func catalogOf(s *Store) (records map[string]string, index uint64, err error) {
	records = make(map[string]string)
	index, err = s.VisitCatalog(func(r consensus.Record) error {
		records[r.Key] = string(r.Value)
		return nil
	})
	return records, index, err
}

func sketchesOf(s *Store) map[string]string {
	snapshot := must(s.Snapshot())
	defer snapshot.Close()
	sketches := make(map[string]string)
	check(snapshot.Visit(func(r gossip.Record) error {
		sketches[string(r.Key[:])] = string(r.Data)
		return nil
	}))
	return sketches
}

// start returns a store that has been replayed, and that is closed at the end of the test at the latest.
func start(t testing.TB, dir string) *Store {
	s, _, err := load(dir)
	check(err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func reopen(dir string) loaded {
	s, l, err := load(dir)
	check(err)
	check(s.Close())
	return l
}

func (l loaded) equals(other loaded) bool { return reflect.DeepEqual(l, other) }

func (l loaded) String() string {
	return fmt.Sprintf("%d records at index %d (%v) and %d sketches (damaged: %v)",
		len(l.catalog), l.index, l.catalogErr, len(l.sketches), l.damaged)
}

// filled returns a directory as a crash leaves it. The catalog and the sketches each have a checkpoint, and frames after it.
func filled(t *testing.T) string {
	s := start(t, t.TempDir())
	for i := range 40 {
		change := consensus.Record{Key: fmt.Sprint("set/", i%30), Value: noise(i, 150).Data}
		check(s.SaveChanges(uint64(i+1), []consensus.Record{change}))
		if i == 34 {
			check(s.catalog.checkpoint(1))
		}
	}
	check(s.Log([]gossip.Record{record(1, 10)}))
	forget := s.Rotate()
	for i := range 20 {
		check(s.Save(saved(record(i, 10+30*i))))
	}
	check(forget())
	for i := 20; i < 26; i++ {
		check(s.Log([]gossip.Record{record(i, 1+i%3*600)}))
		if i == 22 {
			s.Rotate()
		}
	}
	return copyOf(t, s.dir)
}

func copyOf(t *testing.T, dir string) string {
	copied := t.TempDir()
	check(os.CopyFS(copied, os.DirFS(dir)))
	return copied
}

// lastOf returns the last of the files that match a pattern.
func lastOf(dir, pattern string) string {
	files := must(filepath.Glob(filepath.Join(dir, pattern)))
	return files[len(files)-1]
}

func lastLog(dir string) string { return lastOf(dir, "sketches-*.log") }

// filesOf returns the content of all files beneath a directory, by their names.
func filesOf(dir string) map[string]string {
	files := make(map[string]string)
	check(fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[name] = string(must(os.ReadFile(filepath.Join(dir, name))))
		}
		return err
	}))
	return files
}

func change(path string, how func([]byte) []byte) {
	check(os.WriteFile(path, how(must(os.ReadFile(path))), 0o600))
}

func flipBitAt(path string, at int) {
	change(path, func(data []byte) []byte {
		data[at] ^= 1
		return data
	})
}

func used(data []byte) int { return len(bytes.TrimRight(data, "\x00")) }

// eventually waits until some work succeeds.
func eventually(t *testing.T, work func() error) {
	t.Helper()
	deadline := time.Now().Add(30 * time.Second)
	for err := work(); err != nil; err = work() {
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
		time.Sleep(5 * time.Millisecond)
	}
}
