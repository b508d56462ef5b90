package catalog_test

import (
	"context"
	"errors"
	"iter"
	"maps"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/catalog"
	"github.com/hllmesh/hllmesh/node/internal/sitetest"
)

// stored is a catalog on disk. With it a test has a site of many voters, and runs none.
type stored []consensus.Record

func (s stored) VisitCatalog(visit func(consensus.Record) error) (uint64, error) {
	for _, record := range s {
		if err := visit(record); err != nil {
			return 0, err
		}
	}
	return 1, nil
}

func (stored) SaveChanges(uint64, []consensus.Record) error { return nil }

func (stored) ReplaceCatalog(uint64, iter.Seq2[consensus.Record, error]) error { return nil }

func copyWithMembers(t *testing.T, members consensus.Membership) *consensus.Catalog {
	t.Helper()
	site, err := msgpack.Marshal(consensus.Site{ID: "test"})
	sitetest.Check(t, err)
	membership, err := msgpack.Marshal(members)
	sitetest.Check(t, err)
	local, err := consensus.LoadCatalog(stored{{Key: "site/this", Value: site}, {Key: "membership/this", Value: membership}})
	sitetest.Check(t, err)
	return local
}

// others stands for the rest of a site. Its function is a round trip to them.
type others func() error

func (o others) Refresh(context.Context, []gossip.Key) error { return o() }

func (others) IsAlone() bool { return false }

var errNoMajority = &gossip.QuorumError{Voters: 3}

func TestABarrierPassesOnlyWhileAMajorityAnswers(t *testing.T) {
	t.Parallel()
	var answer error
	c := catalog.New(copyWithMembers(t, consensus.Membership{}), nil, others(func() error { return answer }), nil)

	for _, barrier := range []func(context.Context) error{c.Barrier, c.BriefBarrier} {
		answer = nil
		sitetest.Check(t, barrier(t.Context()))
		answer = errNoMajority
		sitetest.WantRefusal(t, barrier(t.Context()), api.Unavailable, "no majority")
		answer = errors.New("strange")
		sitetest.WantRefusal(t, barrier(t.Context()), api.Internal, "strange")
	}
}

func TestASiteOfOnePassesItsBarrierAlone(t *testing.T) {
	t.Parallel()
	site := sitetest.New(t, sitetest.Options{})
	if err := site.Catalog.Barrier(t.Context()); err != nil {
		t.Error(err)
	}
}

func TestConfirmNeedsAMajorityOnlyForAChangeThatNoRoundTripHasCarried(t *testing.T) {
	t.Parallel()
	site := sitetest.New(t, sitetest.Options{})
	var answer error
	c := catalog.New(site.Catalog.Catalog, site.Raft, others(func() error { return answer }), nil)
	sitetest.Check(t, c.Barrier(t.Context()))

	answer = errNoMajority
	sitetest.Check(t, c.Confirm(t.Context()))
	site.Reset(t, "a", api.Shape{})
	// The second call shows that a round trip which fails confirms nothing.
	for range 2 {
		sitetest.WantRefusal(t, c.Confirm(t.Context()), api.Unavailable, "no majority")
	}

	answer = nil
	sitetest.Check(t, c.Confirm(t.Context()))
}

func TestAChangeDuringARoundTripIsNotConfirmedByIt(t *testing.T) {
	t.Parallel()
	site := sitetest.New(t, sitetest.Options{})
	var isCutOff atomic.Bool
	roundTrip := func() error {
		if isCutOff.Swap(true) {
			return errNoMajority
		}
		return site.Raft.Propose(t.Context(), consensus.Command{CreateView: &consensus.View{Name: "v", Expression: "a"}})
	}
	c := catalog.New(site.Catalog.Catalog, site.Raft, others(roundTrip), nil)

	sitetest.Check(t, c.Barrier(t.Context()))
	sitetest.WantRefusal(t, c.Confirm(t.Context()), api.Unavailable, "no majority")
}

func TestANodeWithoutASiteRefusesBarriersAndChanges(t *testing.T) {
	t.Parallel()
	local, err := consensus.LoadCatalog(stored{})
	sitetest.Check(t, err)
	c := catalog.New(local, nil, nil, nil)

	sitetest.WantRefusal(t, c.Barrier(t.Context()), api.Unavailable, "not part of a site")
	sitetest.WantRefusal(t, c.Propose(t.Context(), consensus.Command{}), api.Unavailable, "not part of a site")
}

func TestNodesListsTheVotersFirst(t *testing.T) {
	t.Parallel()
	members := consensus.Membership{Voters: []string{"b", "c"}, NonVoters: []string{"a"}}
	c := catalog.New(copyWithMembers(t, members), nil, nil, nil)
	sitetest.WantEqual(t, "the nodes", c.Nodes(), []string{"b", "c", "a"})
}

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

func TestNowIsAMomentThatTheClocksOfAMajorityHaveReached(t *testing.T) {
	t.Parallel()
	ahead := noon.Add(time.Hour)
	behind := noon.Add(-time.Hour)
	var silent time.Time
	for name, c := range map[string]struct {
		clocks map[string]time.Time
		want   time.Time
	}{
		"one is ahead":            {map[string]time.Time{"a": ahead, "b": noon, "c": noon}, noon},
		"one is behind":           {map[string]time.Time{"a": behind, "b": noon, "c": noon}, noon},
		"all differ":              {map[string]time.Time{"a": behind, "b": noon, "c": ahead}, noon},
		"one ahead, one silent":   {map[string]time.Time{"a": ahead, "b": noon, "c": silent}, noon},
		"two of four are ahead":   {map[string]time.Time{"a": ahead, "b": ahead, "c": noon, "d": noon}, noon},
		"three of five are ahead": {map[string]time.Time{"a": ahead, "b": ahead, "c": ahead, "d": noon, "e": noon}, ahead},
	} {
		members := consensus.Membership{Voters: slices.Sorted(maps.Keys(c.clocks))}
		clocks := func(_ context.Context, node string) time.Time { return c.clocks[node] }
		now, err := catalog.New(copyWithMembers(t, members), nil, nil, clocks).Now(t.Context())
		sitetest.Check(t, err)
		sitetest.WantEqual(t, name, now, c.want)
	}
}

func TestNowDoesNotWaitForAVoterThatHangsOnceAMajorityAgrees(t *testing.T) {
	t.Parallel()
	clocks := func(_ context.Context, node string) time.Time {
		if node == "a" {
			<-t.Context().Done()
		}
		return noon
	}
	members := consensus.Membership{Voters: []string{"a", "b", "c"}}
	now, err := catalog.New(copyWithMembers(t, members), nil, nil, clocks).Now(t.Context())
	sitetest.Check(t, err)
	sitetest.WantEqual(t, "the time", now, noon)
}

func TestTheClockOfANodeThatDoesNotVoteMakesNoMajority(t *testing.T) {
	t.Parallel()
	answers := map[string]time.Time{"a": noon, "d": noon}
	clocks := func(_ context.Context, node string) time.Time { return answers[node] }
	members := consensus.Membership{Voters: []string{"a", "b", "c"}, NonVoters: []string{"d"}}
	_, err := catalog.New(copyWithMembers(t, members), nil, nil, clocks).Now(t.Context())
	sitetest.WantRefusal(t, err, api.Unavailable, "asked for the time")
}
