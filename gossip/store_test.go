package gossip

import (
	"fmt"
	"testing"

	"pgregory.net/rapid"

	"github.com/hllmesh/hllmesh/hllset"
)

// Nodes of different releases compare their roots and sums, so these must never change.
func TestTheRootAndTheSumsOfAKnownStore(t *testing.T) {
	r := newTestSite().open(t, "a")
	storeAt(r, entriesOf(1, 1, 2, 3)[0], entriesOf(2, 4)[0], blobEntry("content"))

	got := fmt.Sprintf("root %x", r.Root())
	for bucket := range uint32(buckets) {
		if sum := r.store.sums.sum(buckets + bucket); sum != 0 {
			got += fmt.Sprintf(", %d: %x", bucket, sum)
		}
	}

	const want = "root f13be73bd521fe2fe3029d01ffed3197, " +
		"224: 3d610cfa376f8708, 609: 5861fd3a53c1bdbe, 963: 86026cc19b430b21"
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestBitsThatAreStoredAlreadyNeedNoDisk(t *testing.T) {
	disk := newTestDisk()
	r := openOn(t, newTestSite(), disk)
	check(r.WriteLocal(entriesOf(1, 1, 2)))
	version := r.Version(1)

	disk.failing.Store(true)
	wantError(t, r.WriteLocal(entriesOf(1, 2)), nil)
	wantError(t, r.WriteLocal(entriesOf(1, 3)), errDisk)
	if r.Version(1) != version {
		t.Error("the set has another version, and has not changed")
	}

	disk.failing.Store(false)
	check(r.WriteLocal(entriesOf(1, 3)))
	if r.Version(1) == version {
		t.Error("the set has changed, and has the same version")
	}
}

// A node may stop after its catalog has changed, and before it has reviewed the keys.
func TestARestartDropsAndFoldsWhatTheCatalogHas(t *testing.T) {
	site := newTestSite()
	disk := newTestDisk()
	before := openOn(t, site, disk)
	storeAt(before, entriesOf(1, 1)[0], entriesOf(2, 2)[0])
	before.Close()

	site.drop(1)
	site.fold(10)
	after := openOn(t, site, disk)

	if len(disk.saved) != 1 {
		t.Errorf("the disk has %d records, want 1", len(disk.saved))
	}
	if got := must(after.Get(keyOf(2))).(*hllset.Fingerprint); !got.Equal(fingerprintOf(10, 2)) {
		t.Errorf("the fingerprint is not the folded one: it has %+v", got.Params())
	}
}

func TestANodeThatMissedAFoldComesToAgreeWithTheOthers(t *testing.T) {
	site := newTestSite()
	a := site.open(t, "a")
	b := site.open(t, "b")
	storeAt(a, entriesOf(1, 1, 2)...)
	storeAt(b, entriesOf(1, 1, 2)...)
	site.fold(10)
	check(b.Review([]Key{keyOf(1)}))

	check(a.PullFrom(t.Context(), "b"))

	if a.Root() != b.Root() {
		t.Error("the roots differ")
	}
}

func TestARestartSavesNothingThatHasNotChanged(t *testing.T) {
	site := newTestSite()
	disk := newTestDisk()
	before := openOn(t, site, disk)
	storeAt(before, entriesOf(1, 1)[0], blobEntry("content"))
	before.Close()

	after := openOn(t, site, disk)
	disk.failing.Store(true)

	wantError(t, after.store.checkpoint(), nil)
}

// A storeModel runs random operations on a few sets of a store, and knows which tokens were acknowledged.
type storeModel struct {
	site         *testSite
	disk         *testDisk
	cacheBytes   int64
	replica      *Replica
	acknowledged [3][]int
}

func (m *storeModel) restart(*rapid.T) {
	m.disk.failing.Store(false)
	m.replica = &Replica{catalog: m.site, store: must(openStore(must(loadDisk(m.disk)), m.site, m.cacheBytes))}
}

func (m *storeModel) draw(t *rapid.T) (set int, tokens []int) {
	set = rapid.IntRange(0, len(m.acknowledged)-1).Draw(t, "set")
	return set, rapid.SliceOfN(rapid.IntRange(0, 3000), 1, 40).Draw(t, "tokens")
}

func (m *storeModel) merge(t *rapid.T) {
	set, tokens := m.draw(t)
	_, err := m.replica.store.merge([]Entry{{keyOf(set), fingerprintOf(m.site.p, tokens...)}}, nil)
	if err == nil {
		m.acknowledged[set] = append(m.acknowledged[set], tokens...)
	}
}

// addCells may make its cells for a higher p, as a node does whose catalog is behind.
func (m *storeModel) addCells(t *rapid.T) {
	set, tokens := m.draw(t)
	p := m.site.p + rapid.IntRange(0, 1).Draw(t, "finer")
	writes := cellWrites(set, p, tokens...)
	needed, _, err := m.replica.store.sortCells(writes, rapid.Bool().Draw(t, "joins"), true)
	check(err)
	if m.replica.store.addCells(needed) != nil {
		return
	}

	before := fingerprintOf(p, m.acknowledged[set]...)
	m.acknowledged[set] = append(m.acknowledged[set], tokens...)
	for i, write := range writes {
		if p == m.site.p && write.New == before.Has(write.Cell) {
			t.Fatalf("New is %v for write %d", write.New, i)
		}
	}
}

// fold saves its result, since a restart would otherwise find fingerprints that are folded only when they are used.
func (m *storeModel) fold(*rapid.T) {
	m.disk.failing.Store(false)
	m.site.fold(max(m.site.p-1, hllset.MinP))
	check(m.replica.Review([]Key{keyOf(0), keyOf(1), keyOf(2)}))
	check(m.replica.store.checkpoint())
}

func (m *storeModel) checkRoot(t *rapid.T) {
	var want sumTree
	for set, tokens := range m.acknowledged {
		if len(tokens) > 0 {
			want.toggle(Version{keyOf(set), digestOf(fingerprintOf(m.site.p, tokens...))})
		}
	}
	if m.replica.Root() != want.root || m.replica.store.sums.leaves != want.leaves {
		t.Fatal("the sums are not those of the tokens")
	}
}

func (m *storeModel) checkContent(t *rapid.T) {
	for set, tokens := range m.acknowledged {
		if !hasTokens(m.replica, set, tokens...) {
			t.Fatalf("set %d holds something else", set)
		}
	}
}

// Whatever way bits come in, and however small its cache, the store has just those that it acknowledged, after a restart too.
func TestTheStoreHoldsWhatItAcknowledged(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := &storeModel{site: newTestSite(), disk: newTestDisk()}
		m.cacheBytes = rapid.SampledFrom([]int64{1, 2000, 1 << 20}).Draw(t, "cache")
		m.site.fold(9)
		m.restart(t)

		t.Repeat(map[string]func(*rapid.T){
			"merge":      m.merge,
			"add cells":  m.addCells,
			"fold":       m.fold,
			"checkpoint": func(*rapid.T) { _ = m.replica.store.checkpoint() }, // It fails while the disk does.
			"fail":       func(*rapid.T) { m.disk.failing.Store(!m.disk.failing.Load()) },
			"restart":    m.restart,
			"compare":    m.checkRoot,
			"read":       m.checkContent,
		})
		m.checkContent(t)
		m.checkRoot(t)
	})
}
