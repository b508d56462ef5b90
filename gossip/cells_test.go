package gossip

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hllmesh/hllmesh/hllset"
)

var testParams = hllset.Params{P: testP, Levels: 32}

// cellWrites returns a write to one set for the cell of each token.
func cellWrites(set, p int, tokens ...int) []CellWrite {
	empty := fingerprintOf(p)
	prober := must(empty.Prober(seed))
	writes := make([]CellWrite, len(tokens))
	for i, token := range tokens {
		cell, _ := prober.Probe(fmt.Append(nil, token))
		writes[i] = CellWrite{Key: keyOf(set), Params: empty.Params(), Cell: cell}
	}
	return writes
}

// addAsCells adds tokens to a set, and returns which of them were new.
func addAsCells(r *Replica, set int, tokens ...int) (isNew []bool) {
	writes := cellWrites(set, testP, tokens...)
	check(r.AddCells(context.Background(), writes))
	for _, write := range writes {
		isNew = append(isNew, write.New)
	}
	return isNew
}

func tokensUpTo(n int) []int {
	tokens := make([]int, n)
	for i := range tokens {
		tokens[i] = i
	}
	return tokens
}

func TestASiteOfOneLogsOnlyCellsThatAreNew(t *testing.T) {
	disk := newTestDisk()
	r := openOn(t, newSiteOfOne(), disk)
	storeAt(r, entriesOf(1, 1)...)

	got := addAsCells(r, 1, 1, 2, 3)
	if want := []bool{false, true, true}; !slices.Equal(got, want) {
		t.Errorf("the writes are new as in %v, want %v", got, want)
	}
	if got := addAsCells(r, 1, 1, 2, 3); slices.Contains(got, true) {
		t.Errorf("the repeated writes are new as in %v", got)
	}

	wantTokens(t, r, 1, 1, 2, 3)
	if len(disk.log) != 2 || len(disk.log[1].Data) != cellsAt+2*cellSize {
		t.Errorf("the log has %x, want a fingerprint and a record of two cells", disk.log)
	}
}

// The records are stored and sent, so their layout must never change.
func TestTheRecordsOfCells(t *testing.T) {
	writes := cellWrites(1, testP, 7, 8)
	header := []byte{0, testP, 32}
	first := binary.BigEndian.AppendUint32(nil, uint32(writes[0].Cell))
	second := binary.BigEndian.AppendUint32(nil, uint32(writes[1].Cell))

	for takesBatches, want := range map[bool][][]byte{
		true:  {slices.Concat(header, first, second)},
		false: {slices.Concat(header, first), slices.Concat(header, second)},
	} {
		site := newSiteOfOne()
		site.view.TakesBatches = takesBatches
		disk := newTestDisk()

		check(openOn(t, site, disk).AddCells(t.Context(), writes))

		isWanted := func(r Record, data []byte) bool { return r.Key == keyOf(1) && bytes.Equal(r.Data, data) }
		if !slices.EqualFunc(disk.log, want, isWanted) {
			t.Errorf("the records are %x, want the data %x", disk.log, want)
		}
	}
}

func TestABadRecordOfCellsIsRefused(t *testing.T) {
	r := newTestSite().open(t, "a")
	for name, data := range map[string][]byte{
		"without p":                  {0, 0, 32, 0, 0, 0, 1},
		"without levels":             {0, 14, 0, 0, 0, 0, 1},
		"with too high a p":          {0, 19, 32, 0, 0, 0, 1},
		"with too high a level":      {0, 4, 8, 0xff, 0xfc, 0, 0},
		"with too high a register":   {0, 4, 8, 0, 0, 0, 16},
		"with a bad cell after one":  {0, 4, 8, 0, 0, 0, 1, 0, 0, 0, 16},
		"with the last byte absent":  {0, 14, 32, 0, 0, 0},
		"with no cell":               {0, 14, 32},
		"with only its leading zero": {0},
	} {
		record := Record{keyOf(1), data}
		if _, err := record.Decode(); err == nil {
			t.Errorf("a record %s was decoded", name)
		}
		if _, err := r.ServePush(t.Context(), &PushRequest{Records: []Record{record}}); err == nil {
			t.Errorf("a record %s was stored", name)
		}
	}
	wantTokens(t, r, 1)
}

// The counts lie on both sides of the number of cells that are kept beside a fingerprint.
func TestCellsSurviveACrashAndACleanStop(t *testing.T) {
	for _, count := range []int{1, maxLooseCells, maxLooseCells + 2, 100} {
		site := newSiteOfOne()
		disk := newTestDisk()
		r := openOn(t, site, disk)
		tokens := tokensUpTo(count)
		for _, token := range tokens {
			addAsCells(r, 1, token)
		}

		wantTokens(t, openOn(t, site, disk.afterCrash()), 1, tokens...)

		r.Close()
		if len(disk.log) != 0 {
			t.Errorf("%d of %d cells are still in the log after a clean stop", len(disk.log), count)
		}
		wantTokens(t, openOn(t, site, disk), 1, tokens...)
	}
}

func TestLoggedCellsAreFoldedOrDroppedAtARestart(t *testing.T) {
	site := newSiteOfOne()
	disk := newTestDisk()
	before := openOn(t, site, disk)
	addAsCells(before, 1, 1, 2, 3)
	addAsCells(before, 2, 4)

	site.fold(6)
	site.drop(2)

	after := openOn(t, site, disk.afterCrash())
	wantTokens(t, after, 1, 1, 2, 3)
	if all := after.All(); len(all) != 1 {
		t.Errorf("the store has %d entries, want 1", len(all))
	}
}

func TestCellsAreOnAMajorityWhenTheyAreAnswered(t *testing.T) {
	site := newTestSite()
	a := site.open(t, "a")
	disk := newTestDisk()
	b := site.openWithDisk(t, "b", disk)

	addAsCells(a, 1, 1)
	addAsCells(a, 1, 2, 3)

	wantTokens(t, openOn(t, site, disk.afterCrash()), 1, 1, 2, 3)
	c := site.open(t, "c")
	storeAt(c, entriesOf(1, 1, 2, 3)...)
	if a.Root() != c.Root() || b.Root() != c.Root() {
		t.Error("the same bits give another root when they came as cells")
	}
}

func wantNoMajority(t *testing.T, err error) {
	t.Helper()
	if _, isQuorumError := errors.AsType[*QuorumError](err); !isQuorumError {
		t.Errorf("the error is %v, want one of no majority", err)
	}
}

func TestACellThatOnlyThisNodeHasIsSentAgain(t *testing.T) {
	site := newTestSite()
	a := site.open(t, "a")
	for range 1000 {
		wantNoMajority(t, a.AddCells(t.Context(), cellWrites(1, testP, 1)))
	}
	wantTokens(t, a, 1, 1)

	b := site.open(t, "b")
	addAsCells(a, 1, 1)

	wantTokens(t, b, 1, 1)
}

func TestCellsThatAMajorityHasAreSoonNotSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		site := newTestSite()
		a := site.open(t, "a")
		b := site.open(t, "b")
		storeAt(a, entriesOf(1, 1, 2, 3)...)
		for range 200 {
			addAsCells(a, 1, 1)
			synctest.Wait()
		}
		wantTokens(t, b, 1, 1, 2, 3)
		storeAt(a, entriesOf(1, 4)...)
		site.pushed.Store(0)

		addAsCells(a, 1, 1, 2, 3)
		if pushed := site.pushed.Load(); pushed != 0 {
			t.Errorf("%d records were pushed", pushed)
		}
		addAsCells(a, 1, 4)
		wantTokens(t, b, 1, 1, 2, 3, 4)
	})
}

func TestCellsAndMergesKeepEachOthersBits(t *testing.T) {
	r := openOn(t, newSiteOfOne(), newTestDisk())
	addAsCells(r, 1, 1)
	addAsCells(r, 1, 2)
	cells := cellEncoder{}
	cells.add(&cellWrites(1, testP, 3)[0])
	both, _, err := r.store.nextCells(cells.records)
	check(err)
	both.entries = entriesOf(1, 4)
	both.records = encode(both.entries)

	must(r.store.submit(both))

	wantTokens(t, r, 1, 1, 2, 3, 4)
}

func TestACellThatMissedTheDiskIsNewOnTheRepeat(t *testing.T) {
	disk := newTestDisk()
	r := openOn(t, newSiteOfOne(), disk)

	disk.failing.Store(true)
	wantError(t, r.AddCells(t.Context(), cellWrites(1, testP, 1)), errDisk)
	wantTokens(t, r, 1)

	disk.failing.Store(false)
	if !addAsCells(r, 1, 1)[0] {
		t.Error("the cell is not new")
	}
	wantTokens(t, r, 1, 1)
}

func TestLateCellsGoWithADropAndFollowAFold(t *testing.T) {
	for _, earlier := range [][]int{nil, {1, 2}} {
		site := newSiteOfOne()
		r := site.open(t, "a")
		addAsCells(r, 1, earlier...)
		addAsCells(r, 2, earlier...)
		site.drop(1)
		site.fold(10)
		check(r.Review([]Key{keyOf(1), keyOf(2)}))

		check(r.AddCells(t.Context(), slices.Concat(cellWrites(1, testP, 3), cellWrites(2, testP, 3))))

		wantTokens(t, r, 2, append(earlier, 3)...)
		if all := r.All(); len(all) != 1 {
			t.Errorf("the store has %d entries, want 1", len(all))
		}
	}
}

// The sets take several times the cache, so they are saved, evicted and read again under the writers.
func TestConcurrentWritersOfCellsLoseNone(t *testing.T) {
	const sets, writers = 300, 4
	site := newTestSite()
	a := site.open(t, "a")
	b := site.open(t, "b")
	large := fingerprintOf(testP, tokensUpTo(20_000)...)
	for set := range sets {
		check(a.WriteQuorum(t.Context(), []Entry{{keyOf(set), large}}))
	}

	var running sync.WaitGroup
	for writer := range writers {
		running.Go(func() {
			for set := range sets {
				addAsCells([]*Replica{a, b}[writer%2], set, -1-writer, -10-writer)
				a.Root()
			}
		})
	}
	running.Wait()

	want := must(hllset.Union(large, fingerprintOf(testP, -1, -2, -3, -4, -10, -11, -12, -13)))
	for set := range sets {
		if !must(b.Get(keyOf(set))).(*hllset.Fingerprint).Equal(want) {
			t.Fatalf("set %d has other cells", set)
		}
	}
	if a.Root() != b.Root() {
		t.Error("the roots differ")
	}
}

func BenchmarkAddKnownCells(b *testing.B) {
	r := openOn(b, newSiteOfOne(), newTestDisk())
	writes := cellWrites(1, testP, tokensUpTo(64)...)
	for b.Loop() {
		check(r.AddCells(b.Context(), writes))
	}
}

func TestManySetsThatAreRepeatedAlikeDoNotCrowdOutTheWrites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		site := newTestSite()
		site.onReply = func(string, any, *Reply) { time.Sleep(time.Millisecond) }
		a := must(Open(Config{NodeID: "a", Catalog: site, Storage: must(loadDisk(newTestDisk())), Network: site, CacheBytes: 1 << 30}))
		defer a.Close()
		site.open(t, "b")
		var writes []CellWrite
		for set := range maxInFlight + 100 {
			writes = append(writes, cellWrites(set, 4, tokensUpTo(32)...)...)
		}
		site.fold(4)

		for range 8 {
			wantError(t, a.AddCells(t.Context(), writes), nil)
			synctest.Wait()
			wantError(t, a.Refresh(t.Context(), nil), nil)
		}
	})
}
