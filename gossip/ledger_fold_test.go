package gossip

import (
	"log/slog"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/zeebo/xxh3"

	"github.com/hllmesh/hllmesh/hllset/countmin"
)

// A countingSite is a testSite at the level of deltas, which tells who has left.
type countingSite struct {
	*testSite
	absent atomic.Pointer[[]string]
}

func newCountingSite() *countingSite {
	s := &countingSite{testSite: newTestSite()}
	s.view.TakesBatches = true
	s.absent.Store(new([]string))
	return s
}

func (s *countingSite) Roster() Roster {
	view := s.View()
	return Roster{Site: "site", Index: view.Index, Members: view.Voters, Absent: *s.absent.Load()}
}

func (s *countingSite) open(t *testing.T, node string) *Replica {
	r := must(OpenReplica(node, s, newTestDisk(), s, slog.New(slog.DiscardHandler)))
	t.Cleanup(r.Close)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.replicas[node] = r
	return r
}

// countAlone adds n at one node, which passes it on to no other.
func countAlone(r *Replica, writer string, n uint64) []Entry {
	return must(r.CountAs(writer, Request{}, increment(n)))
}

func awaitFolds(r *Replica) {
	for isWaiting := true; isWaiting; runtime.Gosched() {
		r.counting.mu.Lock()
		isWaiting = len(r.counting.toFold) > 0
		r.counting.mu.Unlock()
	}
}

// wantAgreement has some nodes pull from one another, and checks their digests, their totals and whose tables they have.
func wantAgreement(t *testing.T, replicas []*Replica, total uint64, tables ...string) {
	t.Helper()
	for _, r := range replicas {
		for _, other := range replicas {
			check(r.PullFrom(t.Context(), other.id))
		}
	}
	for _, r := range replicas {
		wantTotal(t, r, total)
		ledger := must(r.store.ledger(ledgerKey))
		if !slices.Equal(ledger.Nodes(), tables) || len(ledger.Sketches()) != len(tables) {
			t.Errorf("node %s has %d tables, of %v, want those of %v", r.id, len(ledger.Sketches()), ledger.Nodes(), tables)
		}
		if r.Root() != replicas[0].Root() {
			t.Errorf("the digest of node %s differs", r.id)
		}
	}
}

func TestTheTableOfARemovedNodeIsFoldedAtTheNextCount(t *testing.T) {
	site := newCountingSite()
	a, b, c := site.open(t, "a"), site.open(t, "b"), site.open(t, "c")
	first := countAlone(c, "c", 1)
	oldCopy := Entry{ledgerKey, must(c.Get(ledgerKey))}
	storeAt(a, first...)
	storeAt(b, countAlone(c, "c", 10)...)
	site.setVoters("a", "b")

	countAlone(a, "a", 100)
	awaitFolds(a)
	wantAgreement(t, []*Replica{a, b}, 111, "a", "site")

	storeAt(a, first[0], oldCopy)
	check(b.PullFrom(t.Context(), "c"))
	wantAgreement(t, []*Replica{a, b}, 111, "a", "site")

	_, err := c.CountAs("c", Request{}, increment(1))
	wantError(t, err, errNoMember)
}

func TestANodeFoldsItsEarlierNamesWithWhatOnlyOthersHaveOfThem(t *testing.T) {
	site := newCountingSite()
	lost, b, c := site.open(t, "a"), site.open(t, "b"), site.open(t, "c")
	first := countAlone(lost, "a", 1)
	storeAt(c, countAlone(lost, "a", 10)...)

	a := site.open(t, "a")
	storeAt(a, first...)
	countAlone(a, "a.1", 100)
	awaitFolds(a)
	countAlone(a, "a.1", 1000)
	storeAt(b, Entry{ledgerKey, must(lost.Get(ledgerKey))})
	wantAgreement(t, []*Replica{a, b, c}, 1111, "a")
}

func TestANodeThatMayReturnKeepsItsTable(t *testing.T) {
	site := newCountingSite()
	a, b, c := site.open(t, "a"), site.open(t, "b"), site.open(t, "c")
	storeAt(a, countAlone(c, "c", 1)...)
	site.absent.Store(&[]string{"c"})
	site.setVoters("a", "b")
	countAlone(c, "c", 10)

	countAlone(a, "a", 100)
	check(a.foldLedger(ledgerKey, "a"))
	site.setVoters("a", "b", "c")
	wantAgreement(t, []*Replica{a, b, c}, 111, "a", "c")
}

func TestNothingIsFoldedUnlessEveryMemberAnswersUnderOneMembership(t *testing.T) {
	for name, disturb := range map[string]func(*countingSite){
		"a member is down": func(site *countingSite) { site.disconnect("b") },
		"a member is damaged": func(site *countingSite) {
			site.onReply = func(_ string, _ any, reply *Reply) { reply.Damaged = true }
		},
		"a node joins": func(site *countingSite) {
			site.onReply = func(string, any, *Reply) { site.setVoters("a", "b", "d") }
		},
	} {
		t.Run(name, func(t *testing.T) {
			site := newCountingSite()
			a, c := site.open(t, "a"), site.open(t, "c")
			site.open(t, "b")
			storeAt(a, countAlone(c, "c", 1)...)
			site.setVoters("a", "b")

			disturb(site)
			err := a.foldLedger(ledgerKey, "a")
			if nodes := must(a.store.ledger(ledgerKey)).Nodes(); err == nil || !slices.Equal(nodes, []string{"c"}) {
				t.Errorf("the error is %v, and the tables are those of %v", err, nodes)
			}
		})
	}
}

// Node b folds c, and is itself removed before anyone has heard of that. Its fold turns up after the next.
func TestTheFoldOfANodeThatDiedCountsNothingTwice(t *testing.T) {
	site := newCountingSite()
	a, b, c := site.open(t, "a"), site.open(t, "b"), site.open(t, "c")
	counts := slices.Concat(countAlone(c, "c", 1), countAlone(b, "b", 10))
	storeAt(a, counts...)
	storeAt(b, counts...)
	site.setVoters("a", "b")
	unspread := must(b.foldsOf(must(b.store.ledger(ledgerKey)), "b", site.Roster()))

	site.setVoters("a")
	check(a.foldLedger(ledgerKey, "a"))
	storeAt(a, Entry{ledgerKey, countmin.Merge(unspread...)})
	wantAgreement(t, []*Replica{a}, 11, "site")
}

func TestTheArchiveOfARestoredSiteIsFoldedThoughItsVersionIsHigher(t *testing.T) {
	backup := must(new(countmin.Ledger).Add("x", 0, increment(1)[ledgerKey]))
	backup = countmin.Merge(backup, must(backup.FoldNodes([]string{"x"}, "the old site", 1<<60)))
	backup = countmin.Merge(backup, must(backup.Add("y", 0, increment(10)[ledgerKey])))
	site := newCountingSite()
	site.setVoters("a")
	a := site.open(t, "a")
	storeAt(a, Entry{ledgerKey, backup})

	check(a.foldLedger(ledgerKey, "a"))
	storeAt(a, Entry{ledgerKey, backup})
	wantAgreement(t, []*Replica{a}, 11, "site")
}

func TestAMixedSiteSendsWholeTablesAndFoldsNothingUntilItsLevelRises(t *testing.T) {
	site := newCountingSite()
	site.view.TakesBatches = false
	a, b, c := site.open(t, "a"), site.open(t, "b"), site.open(t, "c")
	storeAt(a, countAlone(c, "c", 1)...)
	site.setVoters("a", "b")

	sent := countAlone(a, "a", 10)[0].Sketch
	awaitFolds(a)
	wantAgreement(t, []*Replica{a, b}, 11, "a", "c")
	for _, ledger := range []Sketch{sent, must(b.Get(ledgerKey))} {
		if data := ledger.Encode(); data[0] != 'L' || digestOf(ledger) != xxh3.Hash128(data).Bytes() {
			t.Errorf("release ca19872 would not know the encoding %c, or its digest", data[0])
		}
	}

	site.mu.Lock()
	site.view.TakesBatches = true
	site.mu.Unlock()
	countAlone(a, "a", 100)
	awaitFolds(a)
	wantAgreement(t, []*Replica{a, b}, 111, "a", "site")
}
