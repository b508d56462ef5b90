package monitor_test

import (
	"reflect"
	"testing"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/node/internal/rpc"
)

// at returns the greeting of a node of this release with the given catalog.
func at(index, digest uint64) rpc.Greeting {
	return rpc.Greeting{Level: consensus.HighestLevel(), Index: index, Digest: digest}
}

const otherDigest = 666

func TestDivergence(t *testing.T) {
	same := healthy()
	differs := at(ownVersion.Index, otherDigest)
	behind := at(olderVersion.Index, olderVersion.Digest)
	behindAndDiffers := at(olderVersion.Index, otherDigest)
	ahead := at(ownVersion.Index+1, otherDigest)
	aheadAndDisagrees := ahead
	aheadAndDisagrees.Disagrees = true
	// An old node sends an index and no digest, which reads as a digest of 0.
	old := rpc.Greeting{Level: consensus.FirstLevel, Index: ownVersion.Index}

	type greetings = map[string]rpc.Greeting
	two := []string{"self", "b"}
	three := []string{"self", "b", "c"}
	four := []string{"self", "b", "c", "d"}
	five := []string{"self", "b", "c", "d", "e"}
	for _, test := range []struct {
		name      string
		voters    []string
		greetings greetings
		diverged  bool
	}{
		{"all agree", three, greetings{"b": same, "c": same}, false},
		{"both others differ", three, greetings{"b": differs, "c": differs}, true},
		{"one of two others differs", three, greetings{"b": differs, "c": same}, false},
		{"one differs and one is silent", three, greetings{"b": differs}, false},
		{"the only other differs", two, greetings{"b": differs}, false},
		{"two of four differ", four, greetings{"b": differs, "c": differs, "d": same}, false},
		{"two of five differ", five, greetings{"b": differs, "c": differs, "d": same, "e": same}, false},
		{"three of five differ", five, greetings{"b": differs, "c": differs, "d": differs, "e": same}, true},

		{"others are behind", three, greetings{"b": behind, "c": behind}, false},
		{"others are behind and differ", three, greetings{"b": behindAndDiffers, "c": behindAndDiffers}, true},
		{"others are ahead", three, greetings{"b": ahead, "c": ahead}, false},
		{"others are ahead and disagree", three, greetings{"b": aheadAndDisagrees, "c": aheadAndDisagrees}, true},

		{"both others are old", three, greetings{"b": old, "c": old}, false},
		{"one is old and one differs", three, greetings{"b": old, "c": differs}, false},

		{"nodes without a vote differ", three, greetings{"b": differs, "x": differs, "y": differs}, false},
		{"this node has no vote", []string{"b", "c", "d"}, greetings{"b": differs, "c": differs}, true},
	} {
		t.Run(test.name, func(t *testing.T) {
			site, m := newSite(test.voters...)
			for node, g := range test.greetings {
				site.alive = append(site.alive, node)
				site.setAnswer(node, greetWith(g))
			}

			// A node that says the same twice still counts once.
			m.Poll(t.Context())
			m.Poll(t.Context())

			if got := m.Diverged(); got != test.diverged {
				t.Errorf("Diverged is %v, want %v", got, test.diverged)
			}
			if got := m.Answer(&rpc.Hello{}).Diverged; got != test.diverged {
				t.Errorf("the node tells others %v, want %v", got, test.diverged)
			}
		})
	}
}

func TestANodeThatAgreesAgainNoLongerCounts(t *testing.T) {
	site, m := newSite("self", "b", "c")
	site.setAnswer("b", greetWith(at(ownVersion.Index, otherDigest)))
	m.Greet(t.Context(), "b")
	site.setAnswer("b", greetWith(healthy()))
	m.Greet(t.Context(), "b")

	site.setAnswer("c", greetWith(at(ownVersion.Index, otherDigest)))
	m.Greet(t.Context(), "c")

	if m.Diverged() {
		t.Error("the node is diverged, although two voters never differed from it at once")
	}
}

// Its sketches may be under the wrong ids by then.
func TestADivergedNodeStaysSoWhenCatalogsAgreeAgain(t *testing.T) {
	site, m := newSite("self", "b", "c")
	for _, g := range []rpc.Greeting{at(ownVersion.Index, otherDigest), healthy()} {
		site.setAnswer("b", greetWith(g))
		site.setAnswer("c", greetWith(g))
		m.Poll(t.Context())
		if !m.Diverged() {
			t.Fatalf("the node is not diverged after the greetings %+v", g)
		}
	}
}

func TestAnAnswerSaysWhetherTheAskersCatalogDiffers(t *testing.T) {
	for _, test := range []struct {
		name      string
		theirs    consensus.Version
		disagrees bool
	}{
		{"the same", ownVersion, false},
		{"another digest", consensus.Version{Index: ownVersion.Index, Digest: otherDigest}, true},
		{"behind", olderVersion, false},
		{"behind with another digest", consensus.Version{Index: olderVersion.Index, Digest: otherDigest}, true},
		{"ahead", consensus.Version{Index: ownVersion.Index + 1, Digest: otherDigest}, false},
		{"an old node, which sends none", consensus.Version{}, false},
	} {
		t.Run(test.name, func(t *testing.T) {
			_, m := newSite("self", "b")

			got := m.Answer(&rpc.Hello{From: "b", Catalog: test.theirs})

			want := healthy()
			want.Node = "self"
			want.Disagrees = test.disagrees
			want.Reached = map[string]string{}
			if !reflect.DeepEqual(*got, want) {
				t.Errorf("got  %+v\nwant %+v", *got, want)
			}
		})
	}
}
