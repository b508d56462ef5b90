package store

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
)

func TestDamageToAnyByteIsFoundOrHarmless(t *testing.T) {
	t.Parallel()
	original := filled(t)
	want := reopen(copyOf(t, original))
	files := filesOf(original)
	maps.DeleteFunc(files, func(_, content string) bool { return content == "" })
	names := slices.Sorted(maps.Keys(files))
	r := rand.New(rand.NewPCG(1, 2))
	outcomes := make(map[string]int)
	trials := 200
	if testing.Short() {
		trials = 20
	}
	for trial := range trials {
		dir := copyOf(t, original)
		name := names[trial%len(names)]
		var at int
		change(filepath.Join(dir, name), func(data []byte) []byte {
			at = r.IntN(used(data))
			if name == metaName { // Pages have their content in front.
				at = min(at-at%4096+r.IntN(256), len(data)-1)
			}
			data[at] ^= 1 << r.IntN(8)
			return data
		})
		outcomes[checkDamage(t, dir, fmt.Sprint("byte ", at, " of ", name), want)]++
		check(os.RemoveAll(dir))
	}
	if len(outcomes) < 4 && !testing.Short() {
		t.Errorf("the trials end only as %v", outcomes)
	}
}

// checkDamage checks that a damaged directory gives no wrong answer, and can be repaired. It returns what was found.
func checkDamage(t *testing.T, dir, what string, want loaded) (outcome string) {
	t.Helper()
	salvaged, isSalvageDamaged := salvageAll(dir)
	if !isSalvageDamaged && !maps.Equal(salvaged.sketches, want.sketches) {
		t.Fatalf("after damage to %s, a salvage loses sketches in silence", what)
	}
	s, got, err := load(dir)
	if err != nil {
		if !strings.Contains(err.Error(), "damaged") || !strings.Contains(err.Error(), Remedy) {
			t.Fatalf("%s: %v", what, err)
		}
		return "refused"
	}
	isCatalogLost := errors.Is(got.catalogErr, ErrCatalogDamaged)
	isCatalogWrong := !isCatalogLost && !maps.Equal(got.catalog, want.catalog)
	areSketchesWrong := !got.damaged && !maps.Equal(got.sketches, want.sketches)
	if got.id != want.id || got.index != want.index || isCatalogWrong || areSketchesWrong {
		t.Fatalf("damage to %s goes unnoticed: there are %v", what, got)
	}

	if isCatalogLost {
		check(s.ReplaceCatalog(want.index, listed(want.catalog)))
	}
	forget := s.Rotate()
	for key, data := range want.sketches {
		check(s.Save(saved(gossip.Record{Key: gossip.Key([]byte(key)), Data: []byte(data)})))
	}
	check(errors.Join(forget(), s.SetRepaired(), s.Close()))
	if after := reopen(dir); !after.equals(want) {
		t.Fatalf("after damage to %s and a repair, the next start finds %v", what, after)
	}
	return fmt.Sprintf("catalog lost: %v, sketches lost: %v", isCatalogLost, got.damaged)
}

func listed(catalog map[string]string) iter.Seq2[consensus.Record, error] {
	return func(yield func(consensus.Record, error) bool) {
		for key, value := range catalog {
			if !yield(consensus.Record{Key: key, Value: []byte(value)}, nil) {
				return
			}
		}
	}
}

func salvageAll(dir string) (l loaded, isDamaged bool) {
	l = loaded{catalog: make(map[string]string), sketches: make(map[string]string)}
	salvaged := must(Salvage(dir, func(r gossip.Record) error {
		if key := string(r.Key[:]); len(r.Data) > len(l.sketches[key]) {
			l.sketches[key] = string(r.Data)
		}
		return nil
	}))
	l.index = salvaged.Index
	for r, err := range salvaged.Catalog {
		l.catalogErr = err
		l.catalog[r.Key] = string(r.Value)
	}
	return l, salvaged.Damaged
}

func TestAFileThatIsMissingOrOlderIsALoss(t *testing.T) {
	t.Parallel()
	older := filled(t)
	s := start(t, copyOf(t, older))
	check(s.SaveChanges(41, []consensus.Record{{Key: "set/3"}}))
	check(s.Save(saved(record(3, 5000))))
	check(errors.Join(s.Rotate()(), s.Close()))
	want := reopen(s.dir)

	outcomes := map[string]string{
		catalogName:  "catalog lost: true, sketches lost: false",
		sketchesName: "catalog lost: false, sketches lost: true",
	}
	for name, outcome := range outcomes {
		folder := numbered(name, 1, "")
		for what, lose := range map[string]func(folder, older string){
			"the folder":   func(folder, _ string) { check(os.RemoveAll(folder)) },
			"a table":      func(folder, _ string) { check(os.Remove(lastOf(folder, "*.sst"))) },
			"the manifest": func(folder, _ string) { check(os.Remove(lastOf(folder, "MANIFEST-*"))) },
			"its marker":   func(folder, _ string) { check(os.Remove(lastOf(folder, "marker.manifest.*"))) },
			"the manifest's end": func(folder, _ string) {
				change(lastOf(folder, "MANIFEST-*"), func(data []byte) []byte { return data[:len(data)-5] })
			},
			"a table's newer content": func(folder, older string) {
				change(lastOf(folder, "*.sst"), func([]byte) []byte { return must(os.ReadFile(lastOf(older, "*.sst"))) })
			},
			"all that is newer": func(folder, older string) {
				check(os.RemoveAll(folder))
				check(os.CopyFS(folder, os.DirFS(older)))
			},
		} {
			dir := copyOf(t, s.dir)
			lose(filepath.Join(dir, folder), filepath.Join(older, folder))
			if got := checkDamage(t, dir, what, want); got != outcome {
				t.Errorf("the %s without %s: %s", name, what, got)
			}
		}
	}
}

func TestARecordThatIsMissingIsALoss(t *testing.T) {
	t.Parallel()
	s := start(t, filled(t))
	check(s.sketches.db.pebble.Delete(sketchKey(nil, record(3, 1).Key), pebble.NoSync))
	check(s.catalog.db.Load().pebble.Delete(recordKey(nil, "set/13"), pebble.NoSync))
	check(errors.Join(s.Rotate()(), s.Close()))
	if got := reopen(s.dir); !got.damaged || !errors.Is(got.catalogErr, ErrCatalogDamaged) || got.index != 40 {
		t.Errorf("there are %v", got)
	}
}

// withLargeTable returns a store whose last table has 100 sketches, each in a block of its own.
func withLargeTable(t *testing.T) (s *Store, table string) {
	s = start(t, t.TempDir())
	for i := range 100 {
		check(s.Save(saved(noise(i, 5000))))
	}
	check(s.Rotate()())
	return s, lastOf(s.dir, "sketches-*/*.sst")
}

func TestADamagedBlockLosesOnlyItsOwnSketches(t *testing.T) {
	t.Parallel()
	s, table := withLargeTable(t)
	check(s.Close())
	flipBitAt(table, 250_000)

	// A crash before the next checkpoint must lose no more.
	for range 2 {
		if got := reopen(s.dir); !got.damaged || len(got.sketches) != 99 {
			t.Fatalf("there are %v", got)
		}
	}
	s = start(t, s.dir)
	check(errors.Join(s.Rotate()(), s.Close()))
	if got := reopen(s.dir); !got.damaged || len(got.sketches) != 99 || !exists(table) {
		t.Errorf("after a checkpoint there are %v, and the damaged table is there: %v", got, exists(table))
	}

	s = start(t, s.dir)
	check(errors.Join(s.Rotate()(), s.SetRepaired(), s.Close()))
	if got := reopen(s.dir); got.damaged || len(got.sketches) != 99 || exists(table) {
		t.Errorf("after the repair there are %v, and the damaged table is there: %v", got, exists(table))
	}
}

// A start must find whatever could break the store later, or the node would stop again and again.
func TestDamageToAnyBlockOfATableIsFound(t *testing.T) {
	t.Parallel()
	for _, hasSnapshot := range []bool{false, true} {
		s := start(t, t.TempDir())
		check(s.Save(saved(noise(1, 5000), noise(2, 5000))))
		if hasSnapshot {
			must(s.Snapshot())
		}
		check(s.Save(saved(noise(1, 6000), noise(2, 6000))))
		check(errors.Join(s.Rotate()(), s.Close()))

		table := lastOf(s.dir, "sketches-*/*.sst")
		size := len(must(os.ReadFile(table)))
		// The index, the filter and the other small blocks come last.
		for back := 1; back <= size; back += 1 + back/10 {
			flipBitAt(table, size-back)
			if _, isWhole, err := s.sketches.dir.verify(sketchesName, s.meta.checkpoint(sketchesName)); isWhole || err != nil {
				t.Errorf("damage to byte %d of %d is not found (%v)", size-back, size, err)
			}
			flipBitAt(table, size-back)
		}
	}
}

func TestDamageWhileOpenBreaksTheStoreUntilItsNextStart(t *testing.T) {
	t.Parallel()
	for what, spoil := range map[string]func(table string){
		"a flipped bit":   func(table string) { flipBitAt(table, 250_000) },
		"a table cut off": func(table string) { check(os.Truncate(table, 250_000)) },
	} {
		s, table := withLargeTable(t)
		spoil(table)
		var failure error
		for i := 0; i < 100 && failure == nil; i++ {
			var got gossip.SavedRecord
			got, failure = s.Load(record(i, 1).Key)
			if failure == nil && !bytes.Equal(got.Data, noise(i, 5000).Data) {
				t.Fatalf("after %s sketch %d is wrong", what, i)
			}
		}
		if failure == nil || !strings.Contains(failure.Error(), "start the node again") {
			t.Fatalf("after %s the reads end with %v", what, failure)
		}
		<-s.Broken()
		check(s.Close())
		if got := reopen(s.dir); !got.damaged {
			t.Errorf("after %s the next start finds %v", what, got)
		}
	}
}

func TestASalvageReadsAllAndChangesNothing(t *testing.T) {
	t.Parallel()
	dir := filled(t)
	before := filesOf(dir)
	got, isDamaged := salvageAll(dir)
	if !maps.Equal(filesOf(dir), before) {
		t.Error("the directory has changed")
	}
	want := reopen(dir)
	want.id = ""
	if isDamaged || !got.equals(want) {
		t.Errorf("got %v, want %v", got, want)
	}

	check(os.Remove(filepath.Join(dir, metaName)))
	if got, isDamaged := salvageAll(dir); !isDamaged || !maps.Equal(got.sketches, want.sketches) {
		t.Errorf("without %s there are %v", metaName, got)
	}
	if _, err := Open(dir, quiet); err == nil || !strings.Contains(err.Error(), Remedy) {
		t.Errorf("without %s a start gives %v", metaName, err)
	}
}

func TestALaterVersionIsRefusedAsSuch(t *testing.T) {
	t.Parallel()
	s := start(t, t.TempDir())
	check(s.saveMeta(versionKey, []byte("4")))
	check(s.Close())
	if _, err := Open(s.dir, quiet); err == nil || !strings.Contains(err.Error(), "needs a newer hllmesh") || strings.Contains(err.Error(), "empty") {
		t.Error(err)
	}
}
