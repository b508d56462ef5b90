package read_test

import (
	"errors"
	"log/slog"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/catalog"
	"github.com/hllmesh/hllmesh/node/internal/failure"
	"github.com/hllmesh/hllmesh/node/internal/read"
	"github.com/hllmesh/hllmesh/node/internal/sitetest"
	"github.com/hllmesh/hllmesh/node/internal/sketches"
	"github.com/hllmesh/hllmesh/node/internal/store"
	"github.com/hllmesh/hllmesh/node/query"
)

// newSite has the sets ours and theirs, which overlap, and a view of what is in both.
func newSite(t *testing.T) *sitetest.Site {
	t.Helper()
	site := sitetest.New(t, sitetest.Options{})
	site.Add(t, "ours", api.Shape{}, "a", "b")
	site.Add(t, "theirs", api.Shape{}, "b", "c", "d")
	site.Define(t, "ours_too", "ours & theirs")
	return site
}

func of(expressions ...string) api.Expressions { return api.Expressions{Expressions: expressions} }

func sizeOf(set bundle.Set) float64 { return math.Round(set.Fingerprint().Count().Value) }

func TestAQueryResolvesSetsViewsAndPatterns(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.WantCount(t, "theirs - ours", 2)
	site.WantCount(t, "ours_too", 1)
	site.WantCount(t, "*rs", 4)

	list, err := site.Reader.Engine(access.Node).List(t.Context(), api.ListRequest{Selection: api.Selection{Pattern: "ours*"}})
	sitetest.Check(t, err)
	sitetest.WantEqual(t, "the number of sets", list.Total, 1)
	sitetest.WantEqual(t, "the views", list.Views, []api.View{{Name: "ours_too", Expression: "ours & theirs"}})
}

func TestALimitedCallerCannotTellOtherSetsOrAnyViewFromMissingOnes(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	engine := site.Reader.Engine(sitetest.Limited("ours*"))

	list, err := engine.List(t.Context(), api.ListRequest{})
	sitetest.Check(t, err)
	if list.Total != 1 || list.Sets[0].Name != "ours" || len(list.Views) != 0 {
		t.Errorf("the list is %+v", list)
	}
	counts, err := engine.Count(t.Context(), of("*"))
	sitetest.Check(t, err)
	sitetest.WantEqual(t, "the tokens of all sets", math.Round(counts.Results[0].Value), 2)

	for _, name := range []string{"ours_too", "theirs"} {
		_, hidden := engine.Count(t.Context(), of(name))
		sitetest.WantRefusal(t, hidden, api.NotFound, name)
		_, err := site.Reader.Union(t.Context(), sitetest.Limited("ours*"), "ours2", of(name), sketches.Basic)
		sitetest.WantRefusal(t, err, api.NotFound, name)

		site.Drop(t, name)
		_, missing := engine.Count(t.Context(), of(name))
		sitetest.WantEqual(t, "the error for "+name, hidden, missing)
	}
}

func TestAQueryGetsASetsSnapshotsExpiryAndSeeds(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	engine := site.Reader.Engine(access.Node)
	_, err := site.Timeline.TakeSnapshot(t.Context(), access.Node, api.SnapshotRequest{Set: "theirs", Tag: "before"})
	sitetest.Check(t, err)
	site.Add(t, "theirs", api.Shape{}, "e", "f")
	site.WantCount(t, "ours | theirs@before", 4)

	expires := time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC)
	site.ExpireAt(t, "ours", expires)
	described, err := engine.Describe(t.Context(), api.Selection{Pattern: "ours"})
	sitetest.Check(t, err)
	sitetest.WantEqual(t, "the expiry", described.Sets[0].Expires, expires)

	found, err := engine.Triangulate(t.Context(), api.TriangulateRequest{Set: "ours"}, strings.NewReader("a\nc\nd\n"))
	sitetest.Check(t, err)
	if len(found.Tokens) != 1 || found.Tokens[0].Token != "a" {
		t.Errorf("the survivors are %+v", found.Tokens)
	}
}

func TestAQueryReadsAtQuorumUnlessItAsksForALocalRead(t *testing.T) {
	t.Parallel()
	engine := newSite(t).NewFollower(t).Reader.Engine(access.Node)
	count := func(c api.Consistency) float64 {
		counts, err := engine.Count(t.Context(), api.Expressions{Expressions: []string{"ours"}, Read: c})
		sitetest.Check(t, err)
		return math.Round(counts.Results[0].Value)
	}
	sitetest.WantEqual(t, "the local count", count(api.Local), 0)
	sitetest.WantEqual(t, "the count by default", count(""), 2)
}

func TestAQueryWithoutAMajorityIsUnavailable(t *testing.T) {
	t.Parallel()
	follower := newSite(t).NewFollower(t)
	follower.IsCutOff.Store(true)
	_, err := follower.Reader.Engine(access.Node).Count(t.Context(), of("ours"))
	sitetest.WantRefusal(t, err, api.Unavailable, "no majority")
	_, err = follower.Reader.Union(t.Context(), access.Node, "u", of("ours"), sketches.Basic)
	sitetest.WantRefusal(t, err, api.Unavailable, "no majority")
}

// readAround reads the sets that end in "rs". The first time, it makes a change between finding their names and loading them.
func readAround(t *testing.T, site *sitetest.Site, change func()) map[string]float64 {
	t.Helper()
	var sets []bundle.Set
	use := func(source query.Source) (err error) {
		names := source.Names(func(name string) bool { return strings.HasSuffix(name, "rs") })
		change()
		change = func() {}
		sets, err = source.Load(t.Context(), names, sketches.Basic)
		return err
	}
	sitetest.Check(t, site.Reader.Engine(access.Node).Read(t.Context(), api.Quorum, use))

	sizes := make(map[string]float64)
	for _, set := range sets {
		sizes[set.Name] = sizeOf(set)
	}
	return sizes
}

func TestAQueryStartsAgainIfASetIsDroppedUnderIt(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	sizes := readAround(t, site, func() { site.Drop(t, "ours") })
	sitetest.WantEqual(t, "the sets", sizes, map[string]float64{"theirs": 3})
}

func TestAQueryStartsAgainIfASetIsRenamedDuringItsLookups(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	site.Add(t, "spare", api.Shape{}, "x")
	sizes := readAround(t, site, func() { site.Rename(t, "spare", "yours") })
	sitetest.WantEqual(t, "the sets", sizes, map[string]float64{"ours": 2, "theirs": 3, "yours": 1})
}

func TestASetThatIsRenamedBetweenTwoLookupsIsNotReportedMissing(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	use := func(source query.Source) error {
		if source.Has("yours") {
			return nil
		}
		site.Rename(t, "ours", "yours")
		if source.Has("ours") {
			return nil
		}
		return errors.New("the set has neither name")
	}
	if err := site.Reader.Engine(access.Node).Read(t.Context(), api.Quorum, use); err != nil {
		t.Error(err)
	}
}

func TestARenameAfterTheSetsAreLoadedDoesNotSpoilTheAnswer(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	use := func(source query.Source) error {
		if _, err := source.Load(t.Context(), []string{"ours"}, sketches.Basic); err != nil {
			return err
		}
		site.Rename(t, "ours", "yours")
		return nil
	}
	if err := site.Reader.Engine(access.Node).Read(t.Context(), api.Quorum, use); err != nil {
		t.Error(err)
	}
}

func TestAUnionIsASetUnderTheGivenName(t *testing.T) {
	t.Parallel()
	site := newSite(t)
	union, err := site.Reader.Union(t.Context(), access.Node, "u", of("ours", "theirs"), query.AllSeeds)
	sitetest.Check(t, err)
	sitetest.WantEqual(t, "the name", union.Name, "u")
	sitetest.WantEqual(t, "the size", sizeOf(union), 4)

	_, err = site.Reader.Union(t.Context(), access.Node, "u", of("ours |"), query.AllSeeds)
	sitetest.WantEqual(t, "the code for a broken expression", failure.Code(err), api.Invalid)
}

func TestANodeWithoutASiteAnswersNoQuery(t *testing.T) {
	t.Parallel()
	disk, err := store.Open(t.TempDir(), slog.New(slog.DiscardHandler))
	sitetest.Check(t, err)
	defer disk.Close()
	local, err := consensus.LoadCatalog(disk)
	sitetest.Check(t, err)
	reader := read.New(catalog.New(local, nil, nil, nil), nil, new(sketches.Loader), func(access.Caller) query.Peers { return nil })

	_, err = reader.Engine(access.Node).List(t.Context(), api.ListRequest{})
	sitetest.WantRefusal(t, err, api.Unavailable, "not part of a site")
}
