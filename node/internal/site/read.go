package site

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/federation/triangulate"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/query"
)

// maxAttempts bounds how often a request starts again because its sets changed under it.
const maxAttempts = 8

// read runs a query's lookups. A quorum read guesses that this node's catalog is
// current, which makes it one round trip. That round trip also brings the catalog
// up to date, so if the guess was wrong, a second attempt is sure to be right.
func (s *Site) read(ctx context.Context, c api.Consistency, use func(query.Source) error) error {
	if s.Catalog.Site().ID == "" {
		return errNotFounded
	}
	for attempt := 1; ; attempt++ {
		_, before := s.Catalog.Membership()
		src := &source{site: s, access: AccessOf(ctx), quorum: c != api.Local}
		err := use(src)
		if src.quorum && attempt == 1 {
			if !src.refreshed {
				src.failure = s.barrier(ctx)
			}
			if src.failure != nil {
				return src.failure
			}
			if _, after := s.Catalog.Membership(); after != before {
				continue
			}
		}
		if !errors.Is(err, gossip.ErrStale) || attempt == maxAttempts {
			return err
		}
	}
}

// A source is the site's sets, as far as one caller may see them.
type source struct {
	site   *Site
	access Access
	quorum bool

	refreshed bool
	failure   error
}

func (src *source) Names(match func(string) bool) []string {
	sets := src.site.Catalog.Sets(func(name string) bool { return match(name) && src.access.covers(name) })
	names := make([]string, len(sets))
	for i, set := range sets {
		names[i] = set.Name
	}
	slices.Sort(names)
	return names
}

func (src *source) Has(name string) bool {
	_, found := src.site.Catalog.Set(name)
	return found && src.access.covers(name)
}

func (src *source) Views(match func(string) bool) (views []api.View) {
	for _, v := range src.site.Catalog.Views() {
		if match(v.Name) && src.access.Pattern == "" {
			views = append(views, api.View(v))
		}
	}
	return views
}

func (src *source) View(name string) (string, bool) {
	v, found := src.site.Catalog.View(name)
	return v.Expression, found && src.access.Pattern == ""
}

func (src *source) Load(ctx context.Context, names []string) ([]bundle.Set, error) {
	entries := make([]consensus.Set, len(names))
	var keys []gossip.Key
	for i, name := range names {
		var found bool
		if entries[i], found = src.site.Catalog.Set(name); !found {
			return nil, gossip.ErrStale
		}
		keys = append(keys, keysOf(entries[i])...)
	}
	if src.quorum {
		src.refreshed, src.failure = true, cmp.Or(src.failure, src.site.Replica.Refresh(ctx, keys))
		if src.failure != nil {
			return nil, src.failure
		}
	}
	sets := make([]bundle.Set, len(names))
	for i, entry := range entries {
		var err error
		if sets[i], err = src.site.held(entry); err != nil {
			return nil, err
		}
	}
	return sets, nil
}

// held returns what this node holds of a set.
func (s *Site) held(entry consensus.Set) (set bundle.Set, err error) {
	set = bundle.Set{Name: entry.Name, Fingerprints: make([]*hllset.Fingerprint, len(entry.Seeds))}
	for i, key := range keysOf(entry) {
		if set.Fingerprints[i], err = s.Replica.Get(key); err != nil {
			return bundle.Set{}, err
		}
	}
	return set, nil
}

func (src *source) Contexts(ctx context.Context, name string) ([]triangulate.Local, error) {
	sets, err := src.Load(ctx, []string{name})
	if err != nil {
		return nil, err
	}
	var locals []triangulate.Local
	for _, f := range sets[0].Fingerprints {
		if seed, known := src.site.seeds().byID[f.Seed()]; known {
			locals = append(locals, triangulate.Local{Source: "this site", Fingerprint: f, Seed: seed})
		}
	}
	if locals == nil {
		return nil, errForeign(name)
	}
	return locals, nil
}

func errForeign(name string) error {
	return api.Errorf(api.Invalid, "set %q was imported under a seed that this site does not have, so tokens cannot be hashed for it: work on its bundle, with --seed", name)
}
