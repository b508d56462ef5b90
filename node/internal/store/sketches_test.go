package store

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"testing"

	"github.com/hllmesh/hllmesh/gossip"
)

func TestSavedSketchesAreFoundByKeyAndByPosition(t *testing.T) {
	t.Parallel()
	s := start(t, t.TempDir())
	r := rand.New(rand.NewPCG(3, 4))
	model := make(map[gossip.Key]gossip.SavedRecord)
	const keys = 60
	for round := range 12 {
		var records []gossip.SavedRecord
		for range 30 { // Some keys come twice.
			next := saved(noise(r.IntN(keys), 1+r.IntN(300)))[0]
			model[next.Key] = next
			if r.IntN(4) == 0 {
				next.Data = nil
				delete(model, next.Key)
			}
			records = append(records, next)
		}
		check(s.Save(records))
		if round%4 == 3 {
			check(errors.Join(s.Rotate()(), s.Close()))
			s = start(t, s.dir)
		}

		for number := range keys {
			key := record(number, 1).Key
			got, want := must(s.Load(key)), model[key]
			want.Key = key
			if !reflect.DeepEqual(got, want) || must(s.LoadDigest(key)) != want.Digest || s.Damaged() {
				t.Fatalf("in round %d sketch %d is %v, and not %v", round, number, got, want)
			}
		}
		a, b := record(r.IntN(keys), 1).Key.Position(), record(r.IntN(keys), 1).Key.Position()
		wantVersions(t, s, min(a, b), max(a, b), model)
		wantVersions(t, s, 0, math.MaxUint32, model)
	}
}

func wantVersions(t *testing.T, s *Store, first, last uint32, model map[gossip.Key]gossip.SavedRecord) {
	t.Helper()
	got := make(map[gossip.Key]gossip.Digest)
	check(s.Versions(first, last, func(v gossip.Version) error {
		got[v.Key] = v.Digest
		return nil
	}))
	want := make(map[gossip.Key]gossip.Digest)
	for key, r := range model {
		if first <= key.Position() && key.Position() <= last {
			want[key] = r.Digest
		}
	}
	if !maps.Equal(got, want) {
		t.Fatalf("from %d to %d there are %d versions, and not the %d that were saved", first, last, len(got), len(want))
	}
}

func TestASnapshotKeepsItsMomentAndMayOutliveTheStore(t *testing.T) {
	t.Parallel()
	s := start(t, t.TempDir())
	check(s.Save(saved(record(2, 20), record(1, 10))))
	snapshot := must(s.Snapshot())
	check(s.Save(saved(record(3, 30), gossip.Record{Key: record(1, 1).Key})))
	check(s.Rotate()())

	var sizes []int
	check(snapshot.Visit(func(r gossip.Record) error {
		sizes = append(sizes, len(r.Data))
		return nil
	}))
	if !slices.Equal(sizes, []int{10, 20}) {
		t.Errorf("its sketches have the sizes %v", sizes)
	}
	check(s.Close())
	if err := snapshot.Visit(func(gossip.Record) error { return nil }); !errors.Is(err, os.ErrClosed) {
		t.Errorf("a visit after the end gives %v", err)
	}
	check(snapshot.Close())
}

func TestTheSpaceOfDroppedSketchesComesBack(t *testing.T) {
	t.Parallel()
	s := start(t, filled(t))
	want := sketchesOf(s)
	var dropped []gossip.Record
	for i := 100; i < 500; i++ {
		check(s.Save(saved(noise(i, 50_000))))
		dropped = append(dropped, gossip.Record{Key: record(i, 1).Key})
	}
	check(s.Rotate()())
	if s.Size() < 20e6 {
		t.Fatalf("the directory has only %d bytes", s.Size())
	}

	check(s.Save(saved(dropped...)))
	s.reclaim(t.Context())
	eventually(t, func() error {
		if size := s.Size(); size > 1<<20 {
			return fmt.Errorf("the directory has %d bytes", size)
		}
		return nil
	})
	check(s.Close())
	if got := reopen(s.dir); got.damaged || !maps.Equal(got.sketches, want) {
		t.Errorf("there are %v", got)
	}
}
