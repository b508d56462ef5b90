package timeline_test

import (
	"testing"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/catalog"
	"github.com/hllmesh/hllmesh/node/internal/sitetest"
	"github.com/hllmesh/hllmesh/node/internal/timeline"
)

var (
	never   time.Time
	longAgo = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)
	sooner  = time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC)
	later   = time.Date(2101, 1, 1, 0, 0, 0, 0, time.UTC)
)

// siteWith returns a site with some empty sets.
func siteWith(t *testing.T, names ...string) *sitetest.Site {
	t.Helper()
	site := sitetest.New(t, sitetest.Options{})
	for _, name := range names {
		site.Reset(t, name, api.Shape{})
	}
	return site
}

func stopClock(site *sitetest.Site, at time.Time) {
	site.Clock = func() time.Time { return at }
}

func wantExpiry(t *testing.T, site *sitetest.Site, name string, want time.Time) {
	t.Helper()
	if got := site.Entry(t, name).Expires; !got.Equal(want) {
		t.Errorf("set %s expires at %v, want %v", name, got, want)
	}
}

// change makes some changes of expiry, and returns which of them were made.
func change(t *testing.T, site *sitetest.Site, changes ...timeline.ExpiryChange) []bool {
	t.Helper()
	sitetest.Check(t, site.Timeline.ChangeExpiries(t.Context(), access.Node, changes))
	var made []bool
	for _, c := range changes {
		made = append(made, c.Made)
	}
	return made
}

func errorOf[T any](_ T, err error) error { return err }

func TestATimeToLiveCountsFromTheVotersTimeAndZeroTakesItAway(t *testing.T) {
	t.Parallel()
	site := siteWith(t, "a")
	stopClock(site, sooner)

	sitetest.Check(t, site.Timeline.Expire(t.Context(), access.Node, api.ExpireRequest{Name: "a", TTLSeconds: 60}))
	wantExpiry(t, site, "a", sooner.Add(time.Minute))
	sitetest.Check(t, site.Timeline.Expire(t.Context(), access.Node, api.ExpireRequest{Name: "a"}))
	wantExpiry(t, site, "a", never)
}

func TestARefusedTimeToLiveChangesNothing(t *testing.T) {
	t.Parallel()
	site := siteWith(t, "a")
	before := site.State()
	expire := func(caller access.Caller, name string, seconds int64) error {
		return site.Timeline.Expire(t.Context(), caller, api.ExpireRequest{Name: name, TTLSeconds: seconds})
	}

	sitetest.WantRefusal(t, expire(access.Node, "a", -1), api.Invalid, "a century")
	sitetest.WantRefusal(t, expire(access.Node, "a", api.MaxSeconds+1), api.Invalid, "a century")
	sitetest.WantRefusal(t, expire(access.Node, "b", 60), api.NotFound, `"b"`)
	sitetest.WantRefusal(t, expire(sitetest.Limited("b"), "a", 60), api.Forbidden, `"a"`)
	site.FailCommands(consensus.ErrNoLeader)
	sitetest.WantRefusal(t, expire(access.Node, "a", 60), api.Unavailable, "no leader")
	stopClock(site, never)
	sitetest.WantRefusal(t, expire(access.Node, "a", 60), api.Unavailable, "asked for the time")
	site.WantState(t, before)
}

func TestEachChangeOfExpirySeesThoseBeforeItAtEveryLevel(t *testing.T) {
	t.Parallel()
	for _, isAtFirstLevel := range []bool{false, true} {
		site := sitetest.New(t, sitetest.Options{StaysAtFirstLevel: isAtFirstLevel})
		for _, name := range []string{"a", "dropped", "untouched"} {
			site.Reset(t, name, api.Shape{})
		}

		made := change(t, site,
			timeline.ExpiryChange{Set: "a", At: sooner, When: never.Equal},
			timeline.ExpiryChange{Set: "a", At: longAgo, When: never.Equal},
			timeline.ExpiryChange{Set: "a", At: later, When: sooner.Equal},
			timeline.ExpiryChange{Set: "missing", At: later},
			timeline.ExpiryChange{Set: "untouched", At: later, When: sooner.Equal},
			timeline.ExpiryChange{Set: "dropped", At: longAgo},
		)
		sitetest.WantEqual(t, "the changes made", made, []bool{true, false, true, false, false, true})
		site.WantSets(t, "a", "untouched")
		wantExpiry(t, site, "a", later)
		wantExpiry(t, site, "untouched", never)
	}
}

func TestAForbiddenChangeOfExpiryLeavesTheOthersMade(t *testing.T) {
	t.Parallel()
	site := siteWith(t, "ours", "theirs")
	changes := []timeline.ExpiryChange{{Set: "theirs", At: longAgo}, {Set: "ours", At: later}}
	sitetest.Check(t, site.Timeline.ChangeExpiries(t.Context(), sitetest.Limited("ours"), changes))

	sitetest.WantRefusal(t, changes[0].Refusal, api.Forbidden, `"theirs"`)
	wantExpiry(t, site, "theirs", never)
	wantExpiry(t, site, "ours", later)
}

func TestAConditionIsJudgedAgainIfAnotherChangeComesFirst(t *testing.T) {
	t.Parallel()
	site := siteWith(t, "a")
	site.Race(t, func() { site.ExpireAt(t, "a", sooner) })

	made := change(t, site, timeline.ExpiryChange{Set: "a", At: later, When: never.Equal})
	sitetest.WantEqual(t, "the changes made", made, []bool{false})
	wantExpiry(t, site, "a", sooner)
}

func TestASetThatAnotherDropsFirstCountsAsMissingAtEveryLevel(t *testing.T) {
	t.Parallel()
	for _, isAtFirstLevel := range []bool{false, true} {
		site := sitetest.New(t, sitetest.Options{StaysAtFirstLevel: isAtFirstLevel})
		site.Reset(t, "a", api.Shape{})
		site.Race(t, func() { site.Drop(t, "a") })
		sitetest.WantEqual(t, "the changes made", change(t, site, timeline.ExpiryChange{Set: "a", At: longAgo}), []bool{false})
	}
}

func isSchedule(c consensus.Command) bool { return c.Schedule != nil }

func TestARetryDoesNotDropANewSetUnderANameThatItHasDealtWith(t *testing.T) {
	t.Parallel()
	site := siteWith(t, "a", "b")
	site.RaceWith(t, isSchedule, func() {
		site.Reset(t, "a", api.Shape{})
		site.Reset(t, "b", api.Shape{})
	})

	made := change(t, site, timeline.ExpiryChange{Set: "a", At: longAgo}, timeline.ExpiryChange{Set: "b", At: later})
	sitetest.WantEqual(t, "the changes made", made, []bool{true, true})
	site.WantSets(t, "a", "b")
	wantExpiry(t, site, "b", later)
}

func TestChangesOfExpiryThatFailHalfwayHaveAnUnknownOutcome(t *testing.T) {
	t.Parallel()
	site := siteWith(t, "a", "b")
	site.BeforePropose = func(c consensus.Command) error {
		if isSchedule(c) {
			return consensus.ErrNoLeader
		}
		return nil
	}
	err := site.Timeline.ChangeExpiries(t.Context(), access.Node, []timeline.ExpiryChange{{Set: "a", At: longAgo}, {Set: "b", At: later}})
	sitetest.WantRefusal(t, err, api.OutcomeUnknown, "in part")
}

func TestALookupDropsWhatHasExpiredOnceTheVotersClocksAgree(t *testing.T) {
	t.Parallel()
	site := siteWith(t, "a", "b")
	site.ExpireAt(t, "a", longAgo)

	stopClock(site, longAgo.Add(-time.Second))
	sitetest.Check(t, site.Timeline.DropExpired(t.Context(), access.Node))
	site.WantSets(t, "a", "b")

	stopClock(site, longAgo)
	sets, err := site.Timeline.LookUp(t.Context(), access.Node, []string{"a", "b"})
	sitetest.Check(t, err)
	if catalog.Exists(sets[0]) || sets[1].Name != "b" {
		t.Errorf("the lookup gives %+v", sets)
	}
	site.WantSets(t, "b")
}

func TestALookupLeavesOtherExpiredSetsToTheLeader(t *testing.T) {
	t.Parallel()
	site := siteWith(t, "a", "b")
	site.ExpireAt(t, "a", longAgo)
	site.ExpireAt(t, "b", longAgo)

	sitetest.Check(t, errorOf(site.Timeline.LookUp(t.Context(), access.Node, []string{"a"})))
	site.WantSets(t, "b")
}

func TestALookupThatCannotDropAnExpiredSetPromisesThatNothingChanged(t *testing.T) {
	t.Parallel()
	site := siteWith(t, "a")
	site.ExpireAt(t, "a", longAgo)

	site.FailCommands(consensus.ErrOutcomeUnknown)
	sitetest.WantRefusal(t, site.Timeline.DropExpired(t.Context(), access.Node), api.Unavailable, "a set has expired")
	stopClock(site, never)
	err := site.Timeline.Expire(t.Context(), access.Node, api.ExpireRequest{Name: "a"})
	sitetest.WantRefusal(t, err, api.Unavailable, "asked for the time")
}

func TestANodeWhoseClockIsAheadDoesNotDropASetThatItGivesATimeToLive(t *testing.T) {
	t.Parallel()
	site := siteWith(t, "a")
	stopClock(site, longAgo)

	sitetest.Check(t, site.Timeline.Expire(t.Context(), access.Node, api.ExpireRequest{Name: "a", TTLSeconds: 60}))
	wantExpiry(t, site, "a", longAgo.Add(time.Minute))
}
