package consensus

import (
	"slices"

	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/expr"
)

// covers reports whether the set of a name is to be kept under the pact's seed.
func (p Pact) covers(name string) bool {
	return slices.ContainsFunc(p.Patterns, func(pattern string) bool { return expr.Match(pattern, name) })
}

// withPactSeed returns a set with a pact's seed if the pact covers it, and otherwise
// without. A seed that it adds gets the given part. It stores nothing.
func (s *state) withPactSeed(set Set, pact Pact, part uint32) (_ Set, changed bool) {
	id := s.pactSeedID(pact)
	at := slices.IndexFunc(set.Lanes, func(seed SetSeed) bool { return seed.Seed == id })
	covered := pact.covers(set.Name)

	if covered && at < 0 {
		seed := set.lateSeed(SetSeed{Seed: id, P: set.Params().P, Role: PactSeed}, part)
		set.Lanes = append(slices.Clip(set.Lanes), seed)
		return set, true
	}
	// An imported set may have the pact's seed as its own, and then keeps it.
	if !covered && at >= 0 && set.Lanes[at].Role == PactSeed {
		set.Lanes = slices.Delete(slices.Clone(set.Lanes), at, at+1)
		return set, true
	}
	return set, false
}

// setPatterns stores a pact with other patterns, and gives its seed to just the
// sets that match. It refuses only if a set would then have too many seeds.
func (s *state) setPatterns(pact Pact, patterns []string) *Refusal {
	site := s.site.single()
	site.LastPart++
	pact.Patterns = patterns

	sets := s.sets.frozen()
	for before := range sets.all() {
		if len(before.Lanes) < bundle.MaxFingerprints {
			continue
		}
		if set, _ := s.withPactSeed(before, pact, site.LastPart); len(set.Lanes) > bundle.MaxFingerprints {
			return refuseTooManySeeds(set.Name)
		}
	}

	for before := range sets.all() {
		if set, changed := s.withPactSeed(before, pact, site.LastPart); changed {
			s.sets.put(set)
		}
	}
	s.pacts.put(pact.ID, pact)
	s.site.putSingle(site)
	s.forgetReleases(func(r Release) bool { return r.Pact == pact.ID && !pact.covers(r.Set) })
	return nil
}

// AddPact keeps the sets that match a pattern, later ones too, under the seed of a pact.
// If the pact is new, it is recorded with the ID, the Peers and the Key given.
type AddPact struct {
	Pact    Pact   `msgpack:"pact"`
	Pattern string `msgpack:"pattern"`
}

// maxPacts allows for one pact with each peer, and as many again with groups of them.
const maxPacts = 2 * MaxPeers

func (s *state) addPact(c *AddPact) *Refusal {
	for _, name := range c.Pact.Peers {
		if !s.peers.has(name) {
			return refuseNoPeer(name)
		}
	}
	pact, known := s.pacts.get(c.Pact.ID)
	if slices.Contains(pact.Patterns, c.Pattern) {
		return nil
	}
	tooManyPacts := !known && s.pacts.len() >= maxPacts
	if tooManyPacts || len(pact.Patterns) == MaxGrants {
		return refuse(OverLimit, "a site has at most %d pacts, each of at most %d patterns", maxPacts, MaxGrants)
	}

	if !known {
		pact = Pact{ID: c.Pact.ID, Peers: c.Pact.Peers, Key: c.Pact.Key}
	}
	return s.setPatterns(pact, append(slices.Clip(pact.Patterns), c.Pattern))
}

// RemovePact takes a pattern from the pact with an id, which undoes an [AddPact]. The pact
// itself stays. The sets that none of its other patterns match lose its seed.
type RemovePact struct {
	Pact    string `msgpack:"pact"`
	Pattern string `msgpack:"pattern"`
}

func (s *state) removePact(c *RemovePact) *Refusal {
	pact, _ := s.pacts.get(c.Pact)
	at := slices.Index(pact.Patterns, c.Pattern)
	if at < 0 {
		return refuse(NotFound, "no pact with those peers has the pattern %q: peer list shows them", c.Pattern)
	}
	if len(pact.Peers) == 1 {
		peer, _ := s.peers.get(pact.Peers[0])
		if slices.ContainsFunc(peer.Grants, func(g Grant) bool { return g.Overlap && g.Pattern == c.Pattern }) {
			return refuse(Invalid, "a grant of overlap to %q needs that pact: unshare it first", peer.Name)
		}
	}
	return s.setPatterns(pact, slices.Delete(slices.Clone(pact.Patterns), at, at+1))
}
