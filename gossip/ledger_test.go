package gossip

import (
	"errors"
	"strconv"
	"sync"
	"testing"

	"github.com/hllmesh/hllmesh/hllset/countmin"
)

var ledgerKey = MakeKey(1, 0, seed.ID(), Ledger, 0)

// increment returns counts that add n to one token under ledgerKey.
func increment(n uint64) map[Key]*countmin.Sketch {
	b := must(countmin.NewBuilder(seed, countmin.Spec{Width: 8, Depth: 2}))
	if err := b.Add([]byte("token"), n); err != nil {
		panic(err)
	}
	return map[Key]*countmin.Sketch{ledgerKey: b.Sketch()}
}

// wantTotal checks the sum of all writers' counts under ledgerKey.
func wantTotal(t *testing.T, r *Replica, want uint64) {
	t.Helper()
	var got uint64
	if ledger, exists := must(r.Get(ledgerKey)).(*countmin.Ledger); exists {
		got = must(countmin.Sum(ledger.Sketches()...)).Total()
	}
	if got != want {
		t.Errorf("the total is %d, want %d", got, want)
	}
}

func TestWhichRequestsCountAgain(t *testing.T) {
	for _, test := range []struct {
		name    string
		firstID uint64
		writer  string
		second  Request
		added   uint64
		total   uint64
	}{
		{"a repeat", 1, "old", Request{ID: 1, IsRepeat: true}, 5, 5},
		{"a repeat that is not marked", 1, "old", Request{ID: 1}, 5, 5},
		{"a repeat under a new name", 1, "new", Request{ID: 1, IsRepeat: true}, 5, 5},
		{"another request", 1, "old", Request{ID: 2}, 5, 10},
		{"another request under a new name", 1, "new", Request{ID: 2}, 5, 10},
		{"a repeat of a request that never arrived", 1, "old", Request{ID: 2, IsRepeat: true}, 5, 10},
		{"other counts under the same id", 1, "old", Request{ID: 1}, 7, 12},
		{"requests without ids", 0, "old", Request{}, 5, 10},
	} {
		t.Run(test.name, func(t *testing.T) {
			r := newTestSite().open(t, "a")
			must(r.CountAs("old", Request{ID: test.firstID}, increment(5)))
			must(r.CountAs(test.writer, test.second, increment(test.added)))
			wantTotal(t, r, test.total)
		})
	}
}

// The first attempt may have reached no other node, so the repeat must return the counts to spread.
func TestARepeatAfterARestartSpreadsTheCountsOnce(t *testing.T) {
	site, disk := newTestSite(), newTestDisk()
	before := openOn(t, site, disk)
	first := must(before.CountAs("old", Request{ID: 1}, increment(5)))
	before.Close()

	after := openOn(t, site, disk)
	repeated := must(after.CountAs("new", Request{ID: 1, IsRepeat: true}, increment(5)))
	wantTotal(t, after, 5)

	other := site.open(t, "b")
	for _, entries := range [][]Entry{repeated, first} {
		storeAt(other, entries...)
		wantTotal(t, other, 5)
	}
}

// incrementOf returns counts that add 1 to one token in each of some sets.
func incrementOf(sets ...uint64) map[Key]*countmin.Sketch {
	counts := make(map[Key]*countmin.Sketch)
	for _, set := range sets {
		counts[MakeKey(set, 0, seed.ID(), Ledger, 0)] = increment(1)[ledgerKey]
	}
	return counts
}

// After a rename, or the end of an epoch, a repeat has other keys than its first attempt.
func TestARepeatUnderOtherKeysSpreadsTheFirstAttempt(t *testing.T) {
	site := newTestSite()
	a, b := site.open(t, "a"), site.open(t, "b")
	must(a.CountAs("a", Request{ID: 1}, incrementOf(1, 2)))
	for id := range uint64(countmin.Remembered) {
		must(a.CountAs("a", Request{ID: 2 + id}, incrementOf(1)))
	}

	storeAt(b, must(a.CountAs("a", Request{ID: 1, IsRepeat: true}, incrementOf(3, 2)))...)
	wantTotal(t, b, 1+countmin.Remembered)
	if len(a.All()) != 2 || a.Root() != b.Root() {
		t.Errorf("the node has %d ledgers, and has spread %d", len(a.All()), len(b.All()))
	}
}

func TestAfterARestartARepeatIsRefusedUnlessAllItsLedgersHaveIt(t *testing.T) {
	site, disk := newTestSite(), newTestDisk()
	before := openOn(t, site, disk)
	const requests = countmin.Remembered + 1
	for id := uint64(1); id <= requests; id++ {
		must(before.CountAs("a", Request{ID: id}, incrementOf(1, 2)))
	}
	after := openOn(t, site, disk.afterCrash())

	for _, test := range []struct {
		name string
		id   uint64
		sets []uint64
		want error
	}{
		{"the oldest that is known", 2, []uint64{1, 2}, nil},
		{"one that is too old", 1, []uint64{1, 2}, ErrForgotten},
		{"one whose sets were renamed", requests, []uint64{3, 4}, ErrForgotten},
		{"one with a set that was renamed", requests, []uint64{1, 4}, ErrForgotten},
	} {
		_, err := after.CountAs("a.1", Request{ID: test.id, IsRepeat: true}, incrementOf(test.sets...))
		if !errors.Is(err, test.want) || after.Root() != before.Root() {
			t.Errorf("%s: got %v, want %v and no change", test.name, err, test.want)
		}
	}

	must(after.CountAs("a", Request{ID: requests + 1}, increment(1)))
	wantTotal(t, after, requests+1)
}

func TestANodeKnowsWhenItHasForgottenARequest(t *testing.T) {
	requests := recentRequests{isComplete: true}
	idsOf := func(id uint64) map[Key]uint64 { return map[Key]uint64{ledgerKey: id} }
	for id := uint64(1); id <= 2*maxRecentKeys+1; id++ {
		requests.add(idsOf(id))
		if hasFirst := len(requests.keysOf(idsOf(1))) > 0; hasFirst != requests.isComplete {
			t.Fatalf("after %d requests, isComplete is %v", id, requests.isComplete)
		}
		if id > maxRecentKeys && len(requests.keysOf(idsOf(id-maxRecentKeys))) == 0 {
			t.Fatalf("after %d requests, a recent one is forgotten", id)
		}
	}
	if requests.isComplete {
		t.Error("nothing is ever forgotten")
	}
}

func TestCountsThatMissedTheDiskCountOnTheRepeat(t *testing.T) {
	disk := newTestDisk()
	r := openOn(t, newTestSite(), disk)

	disk.failing.Store(true)
	_, err := r.CountAs("writer", Request{ID: 1}, increment(5))
	if !errors.Is(err, errDisk) {
		t.Errorf("got %v, want %v", err, errDisk)
	}
	wantTotal(t, r, 0)

	disk.failing.Store(false)
	must(r.CountAs("writer", Request{ID: 1, IsRepeat: true}, increment(5)))
	wantTotal(t, r, 5)
}

// A damaged node may have lost the record of the request.
func TestADamagedNodeCountsNothing(t *testing.T) {
	r := openOn(t, newTestSite(), newDamagedDisk())

	_, err := r.CountAs("writer", Request{ID: 1}, increment(5))
	if !errors.Is(err, ErrDamaged) {
		t.Errorf("got %v, want %v", err, ErrDamaged)
	}
	wantTotal(t, r, 0)
}

func TestConcurrentRequestsAndTheirRepeatsCountOnceEach(t *testing.T) {
	r := newTestSite().open(t, "a")
	const requests = 50

	var counting sync.WaitGroup
	for id := uint64(1); id <= requests; id++ {
		for range 2 {
			counting.Go(func() { must(r.CountAs("a", Request{ID: id}, increment(1))) })
		}
	}
	counting.Wait()

	wantTotal(t, r, requests)
}

// Each writer has a table of its own, so counts that were made apart add up when the ledgers meet.
func TestTheCountsOfTwoNodesAddUp(t *testing.T) {
	site := newTestSite()
	a := site.open(t, "a")
	b := site.open(t, "b")
	must(a.CountAs("a", Request{ID: 1}, increment(5)))
	must(b.CountAs("b", Request{ID: 2}, increment(7)))

	for range 2 {
		check(a.PullFrom(t.Context(), "b"))
		check(b.PullFrom(t.Context(), "a"))
		wantTotal(t, a, 12)
		wantTotal(t, b, 12)
	}
}

// wideIncrement returns counts of some tokens for a table of a million counters.
func wideIncrement(tokens int) map[Key]*countmin.Sketch {
	b := must(countmin.NewBuilder(seed, countmin.Spec{Width: 200_000, Depth: 5}))
	for token := range tokens {
		check(b.Add([]byte(strconv.Itoa(token)), 1))
	}
	return map[Key]*countmin.Sketch{ledgerKey: b.Sketch()}
}

func TestAnIncrementOfAWideTableIsLoggedOnceInAFewBytes(t *testing.T) {
	site := newTestSite()
	site.view.TakesBatches = true
	site.setVoters("a", "b")
	a, b := site.open(t, "a"), site.open(t, "b")
	check(a.WriteQuorum(t.Context(), must(a.CountAs("a", Request{ID: 1}, wideIncrement(10_000)))))

	before := a.store.logged.Load() + b.store.logged.Load()
	check(a.WriteQuorum(t.Context(), must(a.CountAs("a", Request{ID: 2}, wideIncrement(1)))))
	if logged := a.store.logged.Load() + b.store.logged.Load() - before; logged > 2*120 {
		t.Errorf("two nodes have logged %d bytes", logged)
	}
	wantTotal(t, b, 10_001)
}

func TestAnIncrementAfterOneThatWasMissedLastsThroughARestart(t *testing.T) {
	site, disk := newTestSite(), newTestDisk()
	site.view.TakesBatches = true
	a, b := site.open(t, "a"), site.openWithDisk(t, "b", disk)
	must(a.CountAs("a", Request{}, increment(1)))
	check(a.WriteQuorum(t.Context(), must(a.CountAs("a", Request{}, increment(10)))))

	b.Close()
	b = site.openWithDisk(t, "b", disk)
	wantTotal(t, b, 10)

	check(b.PullFrom(t.Context(), "a"))
	wantTotal(t, b, 11)
	if a.Root() != b.Root() {
		t.Error("the digests differ")
	}
}

func TestCopiesOfAWideLedgerPullOnlyTheIncrementsThatTheyLack(t *testing.T) {
	site := newCountingSite() // Its caches have room for the ledger, whose latest additions are only in memory.
	a, b := site.open(t, "a"), site.open(t, "b")
	storeAt(b, must(a.CountAs("a", Request{}, wideIncrement(10_000)))...)
	must(a.CountAs("a", Request{}, wideIncrement(1)))
	must(b.CountAs("b", Request{}, wideIncrement(1)))

	site.onReply = func(node string, _ any, reply *Reply) {
		for _, record := range reply.Records {
			if len(record.Data) > 80 {
				t.Errorf("node %s sends %d bytes", node, len(record.Data))
			}
		}
	}
	check(a.Refresh(t.Context(), []Key{ledgerKey}))
	check(b.PullFrom(t.Context(), "a"))
	wantTotal(t, a, 10_002)
	if a.Root() != b.Root() {
		t.Error("the digests differ")
	}
}

// A doubtfulDisk keeps what it logs, and may then say that its sync has failed.
type doubtfulDisk struct {
	*testDisk
	syncErr error
}

func (d *doubtfulDisk) Log(records []Record) error {
	check(d.testDisk.Log(records))
	return d.syncErr
}

func TestACountAfterAFailedSyncSurvivesACrash(t *testing.T) {
	site := newTestSite()
	disk := &doubtfulDisk{testDisk: newTestDisk(), syncErr: errDisk}
	r := openOn(t, site, disk)
	_, err := r.CountAs("a", Request{}, increment(1))
	wantError(t, err, errDisk)

	disk.syncErr = nil
	must(r.CountAs("a", Request{}, increment(100)))

	wantTotal(t, openOn(t, site, disk.afterCrash()), 100)
}
