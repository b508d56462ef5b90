package site

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/query"
	"github.com/hllmesh/hllmesh/seeds"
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
	return src.site.Catalog.Names(func(name string) bool { return match(name) && src.access.covers(name) })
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

func (src *source) Seed(id seeds.ID) (seeds.Seed, bool) { return src.site.seed(id) }

func (src *source) Expires(name string) time.Time {
	set, _ := src.site.Catalog.Set(name)
	return set.Expires.UTC()
}

func (src *source) Load(ctx context.Context, names []string, parts query.Parts) (sets []bundle.Set, err error) {
	s, entries := src.site, make([]consensus.Set, len(names))
	var keys []gossip.Key
	alone := s.Replica.IsAlone() // and so there is no one to compare keys with
	for i, name := range names {
		var found bool
		if entries[i], found = s.Catalog.Set(name); !found {
			return nil, gossip.ErrStale
		} else if src.quorum && !alone {
			keys = appendAllKeys(keys, entries[i], parts)
		}
	}
	if src.quorum {
		if src.refreshed, src.failure = true, cmp.Or(src.failure, s.Replica.Refresh(ctx, keys)); src.failure != nil {
			return nil, src.failure
		} else if alone && !s.Replica.IsAlone() {
			return nil, gossip.ErrStale
		}
	} else if s.Replica.Damaged() {
		return nil, api.Errorf(api.Unavailable, "this node cannot answer alone: %v", gossip.ErrDamaged)
	}
	sets = make([]bundle.Set, len(names))
	for i, entry := range entries {
		if sets[i], err = s.held(entry, parts); err != nil {
			return nil, err
		}
	}
	return sets, nil
}

func (src *source) Witnesses(ctx context.Context, name string) ([]query.Witness, error) {
	sets, err := src.Load(ctx, []string{name}, query.Companions|query.Snapshots)
	if err != nil {
		return nil, err
	}
	return []query.Witness{{Source: "this site", Set: sets[0]}}, nil
}

// quorumSource returns all sets, for work that has brought the catalog up to date.
func (s *Site) quorumSource() *source { return &source{site: s, quorum: true} }
