package consensus

import (
	"slices"
	"time"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/seeds"
)

// A Set is an entry of the catalog. No id is ever given twice, so bits of a set
// that was dropped cannot come back under its name.
type Set struct {
	ID     uint64      `msgpack:"id"`
	Name   string      `msgpack:"name"`
	Levels int         `msgpack:"levels"`
	Rule   tokens.Rule `msgpack:"rule"`
	// Lanes are the seeds that the set is kept under, with a fingerprint for each. Its [Own] seeds come first.
	Lanes []SetSeed `msgpack:"lanes"`
	// Generation is the generation of the site's seeds from which its own are, or [Imported].
	Generation int         `msgpack:"generation,omitempty"`
	Companions *Companions `msgpack:"companions,omitempty"`
	// Steps counts removals. After segment 0, each has one segment of removed tokens and one of added.
	Steps   int       `msgpack:"steps,omitempty"`
	Window  *Window   `msgpack:"window,omitempty"`
	Expires time.Time `msgpack:"expires,omitempty"`
}

// Imported is the generation of seeds that are not the site's.
const Imported = -1

// Companions are the sketches that a set has beside its fingerprints. The sizes are stored under their Go names.
type Companions struct {
	Sizes bundle.Companions `msgpack:"sizes"`
	Seed  seeds.ID          `msgpack:"seed"`
	// Grows lets the Bloom filter have more layers once it is full.
	Grows bool `msgpack:"grows,omitempty"`
}

// Params returns the size of the set's own fingerprints.
func (s Set) Params() hllset.Params { return hllset.Params{P: s.Lanes[0].P, Levels: s.Levels} }

// Segments returns the numbers of the set's first and last segment. A window has
// one more after those, for tokens from a clock that is a little ahead.
func (s Set) Segments() (first, last int64) {
	if s.Window != nil {
		return s.Window.First, s.Window.Current
	}
	return 0, 2 * int64(s.Steps)
}

// keepsSketchesIn reports whether a later state of the set still has its segments and its seeds, at the same p.
func (s *Set) keepsSketchesIn(later *Set) bool {
	first, _ := s.Segments()
	laterFirst, _ := later.Segments()
	if first != laterFirst {
		return false
	}
	for _, seed := range s.Lanes {
		kept, found := later.Seed(seed.Seed, seed.Part)
		if !found || kept.P != seed.P {
			return false
		}
	}
	return true
}

func (s *state) putSets(sets []Set) {
	for _, set := range sets {
		s.sets.put(set)
	}
}

// A Ref names a set as its sender saw it.
type Ref struct {
	Name string `msgpack:"name"`
	ID   uint64 `msgpack:"id"`
}

// Ref returns the set's name and id.
func (s Set) Ref() Ref { return Ref{s.Name, s.ID} }

// find returns the set that a sender saw, unless its name now leads to another or to none.
func (s *state) find(ref Ref) (Set, *Refusal) {
	if set, exists := s.sets.get(ref.Name); exists && set.ID == ref.ID {
		return set, nil
	}
	return Set{}, refuse(Stale, "set %q was dropped or reset in the meantime", ref.Name)
}

// Fold lowers the p of a set. The set keeps its id: folding is exact and commutes
// with OR, so each node folds what it holds, and whatever arrives late.
type Fold struct {
	Name string `msgpack:"name"`
	P    int    `msgpack:"p"`
}

func (s *state) fold(c *Fold) *Refusal {
	set, exists := s.sets.get(c.Name)
	if !exists {
		return refuseNoSet(c.Name)
	}
	if p := set.Params().P; c.P > p || c.P < hllset.MinP {
		return refuse(Invalid, "set %q has p=%d, and folding can only lower that, to %d at the least",
			c.Name, p, hllset.MinP)
	}

	set.Lanes = slices.Clone(set.Lanes)
	for i := range set.Lanes {
		set.Lanes[i].P = min(set.Lanes[i].P, c.P)
	}
	s.sets.put(set)
	return nil
}

func refuseNoSet(name string) *Refusal { return refuse(NotFound, "there is no set %q", name) }

// Drop removes a set with its snapshots, or a view.
type Drop struct {
	Name string `msgpack:"name"`
}

func (s *state) drop(c *Drop) *Refusal {
	if s.views.has(c.Name) {
		s.views.remove(c.Name)
		return nil
	}
	if !s.sets.has(c.Name) {
		return refuseNoSet(c.Name)
	}
	s.removeSet(c.Name)
	return nil
}

// removeSet removes a set that exists, with its snapshots and its releases.
func (s *state) removeSet(name string) {
	s.sets.remove(name)
	s.setSnapshots(name, nil)
	s.forgetReleases(func(r Release) bool { return r.Set == name })
}

// Rename gives a set another name, in place of any set that has it.
type Rename struct {
	From string `msgpack:"from"`
	To   string `msgpack:"to"`
}

func (s *state) rename(c *Rename) *Refusal {
	set, exists := s.sets.get(c.From)
	if !exists {
		return refuseNoSet(c.From)
	}
	if err := expr.CheckName(c.To); err != nil {
		return refuse(Invalid, "%v", err)
	}
	if s.views.has(c.To) {
		return refuse(Exists, "%q is a view", c.To)
	}
	if c.From == c.To {
		return nil
	}

	// Pacts cover sets by name, so under its new one the set may gain and lose their seeds.
	// LastPart must rise even without pacts, since reads go by it to notice a rename.
	site := s.site.single()
	site.LastPart++
	set.Name = c.To
	for _, pact := range s.pacts.sorted() {
		set, _ = s.withPactSeed(set, pact, site.LastPart)
	}
	if len(set.Lanes) > bundle.MaxFingerprints {
		return refuseTooManySeeds(c.To)
	}

	if s.sets.has(c.To) {
		s.removeSet(c.To)
	}
	// The snapshots get the new name before they lose the old, so that their blobs stay in use.
	s.setSnapshots(c.To, s.snapshotsOf(c.From))
	s.removeSet(c.From)
	s.sets.put(set)
	s.site.putSingle(site)
	return nil
}

// GrowFilter gives a set's Bloom filter at least Grown more layers than it began with.
// So if two nodes both find the filter full, it grows once.
type GrowFilter struct {
	Set   Ref `msgpack:"set"`
	Grown int `msgpack:"grown"`
}

func (s *state) growFilter(c *GrowFilter) *Refusal {
	set, refusal := s.find(c.Set)
	if refusal != nil {
		return refusal
	}
	if set.Companions == nil {
		return refuse(Invalid, "set %q has no Bloom filter", set.Name)
	}

	set.Companions = new(*set.Companions) // The stored row must not change.
	filter := &set.Companions.Sizes.Bloom
	filter.Grown = max(filter.Grown, c.Grown)
	if filter.Validate() != nil {
		return refuse(OverLimit, "the Bloom filter of set %q can grow no further", set.Name)
	}
	s.sets.put(set)
	return nil
}

func (s *state) createView(v *View) *Refusal {
	if err := expr.CheckName(v.Name); err != nil {
		return refuse(Invalid, "%v", err)
	}
	if s.sets.has(v.Name) {
		return refuse(Exists, "%q is a set already", v.Name)
	}
	if !s.views.has(v.Name) && s.views.len() >= MaxViews {
		return refuse(OverLimit, "a site holds at most %d views: drop some first", MaxViews)
	}
	s.views.put(v.Name, *v)
	return nil
}
