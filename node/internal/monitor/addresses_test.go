package monitor_test

import (
	"maps"
	"net/netip"
	"slices"
	"testing"

	"github.com/hllmesh/hllmesh/node/internal/rpc"
)

func wantAddresses(t *testing.T, site *fakeSite, want map[string]string) {
	t.Helper()
	got := make(map[string]string)
	for node, address := range site.addresses {
		got[node] = address.String()
	}
	if !maps.Equal(got, want) {
		t.Errorf("the addresses are %v, want %v", got, want)
	}
}

func wantDisconnected(t *testing.T, site *fakeSite, want ...string) {
	t.Helper()
	if !slices.Equal(site.disconnected, want) {
		t.Errorf("disconnected from %q, want %q", site.disconnected, want)
	}
}

func TestAHelloFromANewAddressMovesTheNode(t *testing.T) {
	site, m := newSite("self", "b")
	site.Move("b", netip.MustParseAddrPort(oldAddress))

	// The second is no news, and must leave the new connections open.
	m.Answer(&rpc.Hello{From: "b", Address: newAddress})
	m.Answer(&rpc.Hello{From: "b", Address: newAddress})

	wantAddresses(t, site, map[string]string{"self": ownAddress, "b": newAddress})
	wantDisconnected(t, site, "b")
}

func TestHellosThatMoveNoNode(t *testing.T) {
	for name, hello := range map[string]rpc.Hello{
		"from an old node, which tells no address": {From: "b"},
		"from a node that does not know its own":   {From: "b", Address: netip.AddrPort{}.String()},
		"from no node":                             {Address: newAddress},
		"under this node's id":                     {From: "self", Address: newAddress},
	} {
		t.Run(name, func(t *testing.T) {
			site, m := newSite("self", "b")
			site.Move("b", netip.MustParseAddrPort(oldAddress))

			m.Answer(&hello)

			wantAddresses(t, site, map[string]string{"self": ownAddress, "b": oldAddress})
			wantDisconnected(t, site)
		})
	}
}

func TestAnotherNodesWordCountsOnlyForSilentNodes(t *testing.T) {
	site, m := newSite("self", "teller", "answering", "silent")
	site.Move("answering", netip.MustParseAddrPort(oldAddress))
	site.Move("silent", netip.MustParseAddrPort(oldAddress))
	site.setAnswer("answering", greetWith(healthy()))
	m.Poll(t.Context())

	g := healthy()
	g.Reached = map[string]string{"self": newAddress, "answering": newAddress, "silent": newAddress, "unknown": newAddress}
	site.setAnswer("teller", greetWith(g))
	m.Greet(t.Context(), "teller")

	wantAddresses(t, site, map[string]string{"self": ownAddress, "answering": oldAddress, "silent": newAddress})
	wantDisconnected(t, site, "silent")
}

func TestAnAnswerTellsOnlyAddressesThatWork(t *testing.T) {
	site, m := newSite("self", "answering", "silent")
	site.Move("answering", netip.MustParseAddrPort(newAddress))
	site.Move("silent", netip.MustParseAddrPort(oldAddress))
	site.setAnswer("answering", greetWith(healthy()))
	m.Poll(t.Context())

	got := m.Answer(&rpc.Hello{}).Reached
	want := map[string]string{"answering": newAddress}
	if !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
