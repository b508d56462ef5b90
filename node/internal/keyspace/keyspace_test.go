package keyspace_test

import (
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/keyspace"
	"github.com/hllmesh/hllmesh/node/internal/sitetest"
)

var (
	plain  = api.Shape{}
	filter = api.Shape{BloomCapacity: 100, BloomRate: 0.001}
	counts = api.Shape{CountMinWidth: 256, CountMinDepth: 3}

	longAgo = time.Unix(1, 0)
)

func newKeyspace(t *testing.T) (*keyspace.Keyspace, *sitetest.Site) {
	t.Helper()
	site := sitetest.New(t, sitetest.Options{})
	config := keyspace.Config{Catalog: site.Catalog, Loader: site.Loader, Reader: site.Reader, Sets: site.Sets, Timeline: site.Timeline}
	return keyspace.New(config), site
}

func namesOf(keys []keyspace.Key) []string {
	var names []string
	for _, key := range keys {
		names = append(names, key.Name)
	}
	return names
}

func TestEachKeyHasOneKind(t *testing.T) {
	t.Parallel()
	keys, site := newKeyspace(t)
	site.Reset(t, "minhash", api.Shape{MinHash: 64})
	site.Reset(t, "filter", filter)
	site.Reset(t, "counts", counts)
	site.Reset(t, "both", api.Shape{BloomCapacity: 100, BloomRate: 0.01, CountMinWidth: 256, CountMinDepth: 3})
	site.Define(t, "view", "filter")

	found, err := keys.LookUp(t.Context(), access.Node, []string{"minhash", "filter", "counts", "both", "view", "missing"})
	sitetest.Check(t, err)
	var kinds []keyspace.Kind
	for _, key := range found {
		kinds = append(kinds, key.Kind)
	}
	want := []keyspace.Kind{keyspace.Plain, keyspace.Filter, keyspace.Counts, keyspace.Filter, keyspace.Missing, keyspace.Missing}
	sitetest.WantEqual(t, "the kinds", kinds, want)
}

func TestListGivesTheLiveKeysThatACallerSeesInTheOrderOfTheirMaking(t *testing.T) {
	t.Parallel()
	keys, site := newKeyspace(t)
	for _, name := range []string{"ours3", "theirs", "ours1", "ours_expired", "ours2"} {
		sitetest.Check(t, keys.Create(t.Context(), access.Node, name, plain))
	}
	site.ExpireAt(t, "ours_expired", longAgo)
	expires := time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC)
	site.ExpireAt(t, "ours3", expires)

	all, err := keys.List(t.Context(), sitetest.Limited("ours*"), func(keyspace.Key) bool { return true })
	sitetest.Check(t, err)
	sitetest.WantEqual(t, "the keys", namesOf(all), []string{"ours3", "ours1", "ours2"})
	sitetest.WantEqual(t, "the expiry", all[0].Expires.UTC(), expires)
	sitetest.WantEqual(t, "the caller's size", keys.RoughSize(sitetest.Limited("ours*")), 3)
	sitetest.WantEqual(t, "the whole size", keys.RoughSize(access.Node), 4)
}

// scanAll scans two keys at a time, and calls between after each call. It returns the names, sorted.
func scanAll(t *testing.T, keys *keyspace.Keyspace, caller access.Caller, between func()) (names []string) {
	t.Helper()
	var cursor uint64
	for {
		page, next, err := keys.Scan(t.Context(), caller, cursor, 2)
		sitetest.Check(t, err)
		if len(page) > 2 {
			t.Errorf("a page has %d keys", len(page))
		}
		names = append(names, namesOf(page)...)
		if next == 0 {
			return slices.Sorted(slices.Values(names))
		}
		cursor = next
		between()
	}
}

func TestAScanGivesTheLiveKeysThatACallerSees(t *testing.T) {
	t.Parallel()
	keys, site := newKeyspace(t)
	for _, name := range []string{"ours3", "theirs", "ours1", "ours_expired", "ours2"} {
		sitetest.Check(t, keys.Create(t.Context(), access.Node, name, plain))
	}
	site.ExpireAt(t, "ours_expired", longAgo)

	sitetest.WantEqual(t, "the keys", scanAll(t, keys, sitetest.Limited("ours*"), func() {}), []string{"ours1", "ours2", "ours3"})
}

// A key that another is renamed onto exists throughout, although its set is then an older one.
func TestAScanGivesEachKeyOnceWhileOthersAreRenamedOntoThem(t *testing.T) {
	t.Parallel()
	keys, _ := newKeyspace(t)
	kept := []string{"a", "b", "c", "d", "e", "f"}
	for _, prefix := range []string{"old ", ""} {
		for _, name := range kept {
			sitetest.Check(t, keys.Create(t.Context(), access.Node, prefix+name, plain))
		}
	}

	names := scanAll(t, keys, access.Node, sync.OnceFunc(func() {
		for _, name := range kept {
			sitetest.Check(t, keys.Rename(t.Context(), access.Node, "old "+name, name))
		}
	}))

	names = slices.DeleteFunc(names, func(name string) bool { return strings.HasPrefix(name, "old ") })
	sitetest.WantEqual(t, "the keys", names, kept)
}

func TestCreateRefusesAKeyThatExistsUnlessThatHasExpired(t *testing.T) {
	t.Parallel()
	keys, site := newKeyspace(t)
	site.Add(t, "a", plain, "x")
	sitetest.WantRefusal(t, keys.Create(t.Context(), access.Node, "a", filter), api.Exists, `"a"`)
	site.WantCount(t, "a", 1)

	site.ExpireAt(t, "a", longAgo)
	sitetest.Check(t, keys.Create(t.Context(), access.Node, "a", filter))
	site.WantCount(t, "a", 0)
}

func TestDeleteCountsOnlyTheSetsThatItDropsItself(t *testing.T) {
	t.Parallel()
	keys, site := newKeyspace(t)
	for _, name := range []string{"a", "b", "expired", "raced", "kept"} {
		site.Reset(t, name, plain)
	}
	site.ExpireAt(t, "expired", longAgo)
	site.Define(t, "view", "kept")
	isDrop := func(c consensus.Command) bool { return c.Drop != nil }
	site.RaceWith(t, isDrop, func() { site.Drop(t, "raced") })

	deleted, err := keys.Delete(t.Context(), access.Node, []string{"a", "a", "missing", "expired", "raced", "view", "b"})
	sitetest.Check(t, err)
	sitetest.WantEqual(t, "the number deleted", deleted, 2)
	site.WantSets(t, "kept")
	sitetest.WantEqual(t, "the number of views", len(site.Catalog.Views()), 1)
}

func TestADeleteThatFailsSaysWhetherItHadBegun(t *testing.T) {
	t.Parallel()
	keys, site := newKeyspace(t)
	site.Reset(t, "a", plain)
	site.Reset(t, "b", plain)
	site.BeforePropose = func(c consensus.Command) error {
		if c.Drop.Name == "b" {
			return consensus.ErrNoLeader
		}
		return nil
	}

	_, err := keys.Delete(t.Context(), access.Node, []string{"b", "a"})
	sitetest.WantRefusal(t, err, api.Unavailable, "no leader")
	site.WantSets(t, "a", "b")
	_, err = keys.Delete(t.Context(), access.Node, []string{"a", "b"})
	sitetest.WantRefusal(t, err, api.OutcomeUnknown, "in part")
	site.WantSets(t, "b")
}

func TestRenameReplacesItsDestinationAndRevivesNoExpiredKey(t *testing.T) {
	t.Parallel()
	keys, site := newKeyspace(t)
	site.Add(t, "a", plain, "x", "y")
	site.Add(t, "b", filter, "z")
	site.Add(t, "expired", plain, "z")

	sitetest.Check(t, keys.Rename(t.Context(), access.Node, "a", "b"))
	site.ExpireAt(t, "expired", longAgo)
	sitetest.WantRefusal(t, keys.Rename(t.Context(), access.Node, "expired", "b"), api.NotFound, `"expired"`)
	site.WantSets(t, "b")
	site.WantCount(t, "b", 2)
}

func TestOneKeyOutsideACallersPatternRefusesTheWholeRequest(t *testing.T) {
	t.Parallel()
	keys, site := newKeyspace(t)
	site.Add(t, "ours", plain, "x")
	site.Add(t, "theirs", api.Shape{BloomCapacity: 100, BloomRate: 0.01, CountMinWidth: 256, CountMinDepth: 3}, "x")
	before := site.State()
	ctx := t.Context()
	limited := sitetest.Limited("ours*")
	both := []string{"ours", "theirs"}

	for _, err := range []error{
		errorOf(keys.LookUp(ctx, limited, both)),
		errorOf(keys.Delete(ctx, limited, both)),
		keys.Create(ctx, limited, "theirs2", plain),
		keys.Rename(ctx, limited, "ours", "theirs"),
		keys.Rename(ctx, limited, "theirs", "ours"),
		errorOf(keys.FilterContains(ctx, limited, "theirs", []string{"x"})),
		errorOf(keys.DescribeFilter(ctx, limited, "theirs")),
		errorOf(keys.Frequencies(ctx, limited, "theirs", []string{"x"})),
		errorOf(keys.DescribeCounts(ctx, limited, "theirs")),
	} {
		sitetest.WantRefusal(t, err, api.Forbidden, "theirs")
	}
	site.WantState(t, before)
}

func TestAnExpiredKeyThatCannotBeDroppedIsNotShown(t *testing.T) {
	t.Parallel()
	keys, site := newKeyspace(t)
	site.Add(t, "a", plain, "x")
	site.ExpireAt(t, "a", longAgo)
	site.FailCommands(consensus.ErrNoLeader)

	sitetest.WantRefusal(t, errorOf(keys.Size(t.Context(), access.Node)), api.Unavailable, "no leader")
	err := keys.CountUnions(t.Context(), access.Node, []keyspace.Union{{Names: []string{"a"}}})
	sitetest.WantRefusal(t, err, api.Unavailable, "no leader")
}

func errorOf[T any](_ T, err error) error { return err }

func TestADeleteOfManySetsSharesEntriesOfTheLog(t *testing.T) {
	t.Parallel()
	keys, site := newKeyspace(t)
	names := sitetest.Numbered(0, 1000)
	sitetest.Check(t, keys.Create(t.Context(), access.Node, "kept", plain))
	sitetest.Check(t, site.Sets.Create(t.Context(), access.Node, api.CreateRequest{Sets: names}))
	before := site.Catalog.Index()

	deleted, err := keys.Delete(t.Context(), access.Node, append(names, names...))

	sitetest.Check(t, err)
	sitetest.WantEqual(t, "the number deleted", deleted, len(names))
	site.WantSets(t, "kept")
	if entries := site.Catalog.Index() - before; entries >= uint64(len(names)) {
		t.Errorf("the drops took %d entries", entries)
	}
}
