package monitor_test

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/node/internal/monitor"
	"github.com/hllmesh/hllmesh/node/internal/rpc"
)

// The tests that involve time run under synctest. Its clock is fake, so a sleep takes no time and durations are exact.

func wantHealth(t *testing.T, m *monitor.Monitor, node string, want consensus.Health) {
	t.Helper()
	if got := m.Health()[node]; got != want {
		t.Errorf("the health of %s is %+v, want %+v", node, got, want)
	}
}

func up() consensus.Health { return consensus.Health{Up: true, Level: consensus.HighestLevel()} }

func TestPollReportsMembersAndNodesThatGossipFound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		site, m := newSite("self", "voter", "refusing", "hanging")
		site.members.NonVoters = []string{"old"}
		site.alive = []string{"self", "voter", "newcomer"}
		site.Move("refusing", netip.MustParseAddrPort(oldAddress))
		site.setAnswer("voter", greetWith(healthy()))
		site.setAnswer("newcomer", greetWith(healthy()))
		site.setAnswer("old", greetWith(rpc.Greeting{Level: consensus.FirstLevel}))
		site.setAnswer("hanging", hang)

		m.Health() // Silence counts from when the monitor first learns of a node.
		began := time.Now()
		got := m.Poll(t.Context())

		want := map[string]consensus.Health{
			"self":     {Up: true, Level: consensus.HighestLevel(), Address: ownAddress},
			"voter":    up(),
			"newcomer": up(),
			"old":      {Up: true, Level: consensus.FirstLevel},
			"refusing": {Silent: monitor.Timeout, Address: oldAddress},
			"hanging":  {Silent: monitor.Timeout},
		}
		if !maps.Equal(got, want) {
			t.Errorf("got  %+v\nwant %+v", got, want)
		}
		if took := time.Since(began); took != monitor.Timeout {
			t.Errorf("the poll took %v, want %v", took, monitor.Timeout)
		}

		hello := rpc.Hello{From: "self", Address: ownAddress, Catalog: ownVersion}
		if got := site.hellosTo("voter"); !slices.Equal(got, []rpc.Hello{hello}) {
			t.Errorf("the voter got %+v, want %+v once", got, hello)
		}
		if got := site.hellosTo("self"); len(got) != 0 {
			t.Errorf("the node greeted itself: %+v", got)
		}
	})
}

func TestANodeInTroubleIsUpAndUnfit(t *testing.T) {
	for name, g := range map[string]rpc.Greeting{
		"damaged":  {Damaged: true},
		"diverged": {Diverged: true},
		"failing":  {Failing: "no space left on device"},
	} {
		site, m := newSite("self", name)
		site.setAnswer(name, greetWith(g))
		m.Poll(t.Context())
		wantHealth(t, m, name, consensus.Health{Up: true, Unfit: true})
	}
}

func TestSilenceCountsFromTheLastAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		site, m := newSite("self", "b")
		m.Greet(t.Context(), "b")
		time.Sleep(time.Hour)
		wantHealth(t, m, "b", consensus.Health{Silent: time.Hour})

		site.setAnswer("b", greetWith(healthy()))
		m.Greet(t.Context(), "b")
		wantHealth(t, m, "b", up())

		site.setAnswer("b", refuse)
		for range 3 {
			time.Sleep(time.Minute)
			m.Greet(t.Context(), "b")
		}
		wantHealth(t, m, "b", consensus.Health{Silent: 3 * time.Minute})
	})
}

func TestACallerThatGivesUpMarksNoNodeDown(t *testing.T) {
	site, m := newSite("self", "b")
	site.setAnswer("b", greetWith(healthy()))
	m.Greet(t.Context(), "b")

	site.setAnswer("b", hang)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if g := m.Greet(ctx, "b"); g != nil {
		t.Errorf("got the greeting %+v, want none", g)
	}
	wantHealth(t, m, "b", up())
}

func TestAnOldGreetingThatTimesOutDoesNotUndoANewOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		site, m := newSite("self", "b")
		site.setAnswer("b", hang)
		go m.Greet(t.Context(), "b")
		time.Sleep(monitor.Timeout / 2)

		site.setAnswer("b", greetWith(healthy()))
		m.Greet(t.Context(), "b")
		time.Sleep(monitor.Timeout)

		wantHealth(t, m, "b", up())
	})
}

func TestRunRetriesASilentNodeSoonerAndAsksEachOnceAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		site, m := newSite("self", "answering", "refusing", "hanging")
		site.setAnswer("answering", greetWith(healthy()))
		site.setAnswer("hanging", hang)

		// The end falls between two of the monitor's ticks. At the same instant as one, either could come first.
		ctx, cancel := context.WithTimeout(t.Context(), 2925*time.Millisecond)
		defer cancel()
		m.Run(ctx)

		// They are greeted every second, every quarter of a second, and after each timeout of 1.5 seconds.
		for node, want := range map[string]int{"answering": 3, "refusing": 12, "hanging": 2} {
			if got := len(site.hellosTo(node)); got != want {
				t.Errorf("%s was greeted %d times, want %d", node, got, want)
			}
		}
	})
}

// A node that joins again must not be replaced at once for the silence of its earlier life.
func TestRunForgetsANodeThatHasLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		site, m := newSite("self", "b")
		go m.Run(t.Context())
		time.Sleep(time.Minute)
		wantHealth(t, m, "b", consensus.Health{Silent: time.Minute})

		site.setVoters("self")
		time.Sleep(time.Second)
		if health, found := m.Health()["b"]; found {
			t.Errorf("the node that left has the health %+v", health)
		}

		site.setVoters("self", "b")
		wantHealth(t, m, "b", consensus.Health{})
	})
}
