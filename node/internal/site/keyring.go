package site

import (
	"github.com/hllmesh/hllmesh/seeds"
)

// A keyring holds the seeds that this site can hash tokens under. It never changes.
type keyring struct {
	site seeds.Key
	// own are those that new sets get.
	own  []seeds.Seed
	byID map[seeds.ID]seeds.Seed
}

// seeds returns the keyring of the site, which must be founded.
func (s *Site) seeds() *keyring {
	key := s.Catalog.Site().Key
	s.seedsMu.Lock()
	defer s.seedsMu.Unlock()
	if s.keyring == nil || s.keyring.site != key {
		k := &keyring{site: key, own: key.Derive("seeds generation 0").Seeds(seeds.MaxPerSet), byID: make(map[seeds.ID]seeds.Seed)}
		// The public seeds serve for bundles that were imported under them.
		for _, seed := range append(seeds.DefaultKey().Seeds(seeds.MaxPerSet), k.own...) {
			k.byID[seed.ID()] = seed
		}
		s.keyring = k
	}
	return s.keyring
}

func idsOf(list []seeds.Seed) []seeds.ID {
	ids := make([]seeds.ID, len(list))
	for i, seed := range list {
		ids[i] = seed.ID()
	}
	return ids
}
