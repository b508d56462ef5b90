package store

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hllmesh/hllmesh/consensus"
)

func TestEachChangeOfTheCatalogSurvivesACrash(t *testing.T) {
	t.Parallel()
	s := start(t, t.TempDir())
	r := rand.New(rand.NewPCG(5, 6))
	model := make(map[string]string)
	for index := uint64(3); index < 40; index += 3 {
		var records []consensus.Record
		for _, number := range r.Perm(8)[:r.IntN(4)] {
			next := consensus.Record{Key: fmt.Sprint("set/", number), Value: make([]byte, r.IntN(3))}
			model[next.Key] = string(next.Value)
			if r.IntN(3) == 0 {
				next.Value = nil
				delete(model, next.Key)
			}
			records = append(records, next)
		}
		check(s.SaveChanges(index, records))
		switch index {
		case 9:
			check(s.catalog.checkpoint(1))
		case 18:
			must(s.catalog.db.Load().flush()) // The database is then ahead of its checkpoint.
		case 30:
			model = map[string]string{"other": "value"}
			check(s.ReplaceCatalog(index, listed(model)))
		}

		if got := reopen(copyOf(t, s.dir)); got.index != index || got.catalogErr != nil || !maps.Equal(got.catalog, model) {
			t.Fatalf("after change %d there are %v", index, got)
		}
	}
	if err := s.SaveChanges(39, nil); err == nil {
		t.Error("an index is taken twice")
	}
}

func TestAReplacementThatDoesNotEndLeavesTheOldCatalog(t *testing.T) {
	t.Parallel()
	dir := filled(t)
	want := reopen(dir)
	s := start(t, dir)
	var crashed string
	failure := errors.New("the snapshot is cut short")
	err := s.ReplaceCatalog(50, recordsOf(func(visit func(consensus.Record) error) error {
		for i := range 300 { // These take several batches.
			check(visit(consensus.Record{Key: fmt.Sprint(i), Value: make([]byte, 5000)}))
		}
		crashed = copyOf(t, dir)
		return failure
	}))
	if !errors.Is(err, failure) {
		t.Errorf("the replacement ends with %v", err)
	}
	check(s.Close())
	for _, dir := range []string{dir, crashed} {
		if got := reopen(dir); !got.equals(want) || len(must(numbersIn(dir, catalogName, ""))) != 1 {
			t.Errorf("there are %v, and the folders %v", got, must(numbersIn(dir, catalogName, "")))
		}
	}
}

// After a power cut the mark may be behind, so the last frame itself must tell the index.
func TestTheIndexOfADamagedChangeIsKnownOrRefused(t *testing.T) {
	t.Parallel()
	original := filled(t)
	check(os.Remove(filepath.Join(original, "catalog.mark")))
	log := must(os.ReadFile(lastOf(original, "catalog-*.log")))
	lastFrame := bytes.LastIndex(log, []byte(frameMagic))

	dir := copyOf(t, original)
	flipBitAt(lastOf(dir, "catalog-*.log"), lastFrame+frameHeader)
	if got := reopen(dir); got.index != 40 || !errors.Is(got.catalogErr, ErrCatalogDamaged) {
		t.Errorf("with damaged records there are %v", got)
	}

	dir = copyOf(t, original)
	flipBitAt(lastOf(dir, "catalog-*.log"), lastFrame+15)
	if _, err := Open(dir, quiet); err == nil || !strings.Contains(err.Error(), Remedy) {
		t.Errorf("with a damaged header a start gives %v", err)
	}

	dir = copyOf(t, original)
	change(lastOf(dir, "catalog-*.log"), func(log []byte) []byte { clear(log[lastFrame:]); return log })
	if got := reopen(dir); got.index != 39 || got.catalogErr != nil {
		t.Errorf("with a torn write there are %v", got)
	}
}
