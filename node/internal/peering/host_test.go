package peering

import (
	"errors"
	"testing"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/federation"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/failure"
	"github.com/hllmesh/hllmesh/node/internal/sitetest"
	"github.com/hllmesh/hllmesh/node/internal/sketches"
	"github.com/hllmesh/hllmesh/seeds"
)

func TestAPactGivesAwayNoSketchButThoseUnderItsSeed(t *testing.T) {
	t.Parallel()
	_, acme := pairedSites(t)
	acme.addPact(t, "a", "shop")
	acme.Add(t, "a", api.Shape{Seeds: 3, MinHash: 64}, "x")
	pact := acme.Catalog.Pacts()[0]

	sets, err := acme.host.Pacted(t.Context(), pact.ID, []string{"a"})
	sitetest.Check(t, err)
	sitetest.WantEqual(t, "the seeds", sets[0].Seeds(), []seeds.ID{acme.Keyring.PactSeed(pact).ID()})
	if sets[0].MinHash != nil {
		t.Error("the set comes with its MinHash")
	}

	sets, err = acme.host.Pacted(t.Context(), "unknown", []string{"a"})
	sitetest.Check(t, err)
	sitetest.WantEqual(t, "the fingerprints under an unknown pact", len(sets[0].Fingerprints), 0)
}

func TestCandidatesAreTestedUnderTheSitesOwnSeedsAlone(t *testing.T) {
	t.Parallel()
	_, acme := pairedSites(t)
	acme.addPact(t, "a", "shop")
	acme.Add(t, "a", api.Shape{Seeds: 3}, "x")

	contexts, _, err := acme.host.Contexts(t.Context(), "a")
	sitetest.Check(t, err)
	sitetest.WantEqual(t, "the number of contexts", len(contexts), 3)
}

func TestASetThatHasJustGoneIsStale(t *testing.T) {
	t.Parallel()
	host := testWorld{}.newSite(t, "acme").host
	_, membersErr := host.Members(t.Context(), []string{"gone"})
	_, _, contextsErr := host.Contexts(t.Context(), "gone")
	_, pactedErr := host.Pacted(t.Context(), "pact", []string{"gone"})
	for _, err := range []error{membersErr, contextsErr, pactedErr} {
		if !errors.Is(err, failure.ErrStale) {
			t.Errorf("got %v, want %v", err, failure.ErrStale)
		}
	}
}

func TestTheFirstOfTwoReleasesOfASetIsKept(t *testing.T) {
	t.Parallel()
	_, acme := pairedSites(t)
	acme.share(t, noisyGrant("a", 1))
	record := func(data string) error {
		release := &federation.Release{Pact: "pact", Set: "a", Epsilon: 1, Data: []byte(data)}
		return acme.host.Record(t.Context(), federation.Answer{Peer: "shop", Pattern: "a", Release: release})
	}
	sitetest.Check(t, record("first"))
	if err := record("second"); !errors.Is(err, federation.ErrReleased) {
		t.Errorf("got %v, want %v", err, federation.ErrReleased)
	}

	release, _ := acme.host.Released("shop", "pact", "a")
	sitetest.WantEqual(t, "the release", string(release.Data), "first")
}

func TestAFailureOfTheNodeIsNotMarkedAsOneToTellAPeer(t *testing.T) {
	t.Parallel()
	acme := testWorld{}.newSite(t, "acme")
	errDisk := errors.New("the disk is full")
	acme.BeforePropose = func(consensus.Command) error { return errDisk }

	err := acme.host.Record(t.Context(), federation.Answer{Peer: "shop"})
	if _, isTold := errors.AsType[federation.Refusal](err); isTold || !errors.Is(err, errDisk) {
		t.Errorf("got %#v, want the node's own error", err)
	}
}

func TestAPeerIsRefusedMoreSetsThanARequestMayHold(t *testing.T) {
	t.Parallel()
	limits := sketches.LimitsOf(1 << 30)
	limits.Request = 2000
	site := sitetest.New(t, sitetest.Options{Limits: limits})
	host := NewHost(site.NodeID, site.Catalog, site.Keyring, site.Loader)
	site.Add(t, "small", api.Shape{}, "x")
	site.Add(t, "large", api.Shape{}, sitetest.Numbered(0, 2000)...)

	_, err := host.Members(t.Context(), []string{"large", "small"})
	sitetest.Check(t, err)
	_, err = host.Members(t.Context(), []string{"large", "large"})
	sitetest.WantEqual(t, "the error", err, error(errTooLarge))
}
