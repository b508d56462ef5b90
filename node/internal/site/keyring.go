package site

import (
	"sync"

	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/seeds"
)

// A keyring holds the seeds that this site can hash tokens under.
type keyring struct {
	mu    sync.RWMutex
	byKey map[seeds.Key][]seeds.Seed
	byID  map[seeds.ID]seeds.Seed
	// index is that of the catalog when its keys were last taken in.
	index uint64
}

// of returns the seeds of a key, its companion seed last.
func (k *keyring) of(key seeds.Key) []seeds.Seed {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.byKey == nil {
		k.byKey, k.byID = make(map[seeds.Key][]seeds.Seed), make(map[seeds.ID]seeds.Seed)
	}
	if k.byKey[key] == nil {
		k.byKey[key] = append(key.Seeds(seeds.MaxPerSet), bundle.CompanionSeed(key))
		for _, seed := range k.byKey[key] {
			k.byID[seed.ID()] = seed
		}
	}
	return k.byKey[key]
}

func (k *keyring) find(id seeds.ID) (seed seeds.Seed, known bool, index uint64) {
	k.mu.RLock()
	defer k.mu.RUnlock()
	seed, known = k.byID[id]
	return seed, known, k.index
}

// seed returns one of the site's own, or of a pact, or one of the public ones,
// which serve for bundles that were imported under them.
func (s *Site) seed(id seeds.ID) (seeds.Seed, bool) {
	seed, known, since := s.keyring.find(id)
	if known {
		return seed, true
	}
	if _, index := s.Catalog.Membership(); index != since {
		site := s.Catalog.Site()
		for generation := range site.Newest + 1 {
			s.keyring.of(site.SeedKey(generation))
		}
		for _, pact := range s.Catalog.Pacts() {
			s.keyring.of(pact.Key)
		}
		s.keyring.of(seeds.DefaultKey())
		s.keyring.mu.Lock()
		s.keyring.index = index
		s.keyring.mu.Unlock()
	}
	seed, known, _ = s.keyring.find(id)
	return seed, known
}

// companionSeed is the same through every rotation, since companions cannot be made again beside the old.
func (s *Site) companionSeed() seeds.Seed {
	return s.keyring.of(s.Catalog.Site().SeedKey(0))[seeds.MaxPerSet]
}
