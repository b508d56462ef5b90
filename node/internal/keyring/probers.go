package keyring

import (
	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/node/internal/hashing"
	"github.com/hllmesh/hllmesh/seeds"
)

type proberKey struct {
	seed   seeds.ID
	params hllset.Params
}

// Probers returns, for each seed of a set, a prober that tells a token's cell. It does not tell whether that is lit.
func (k *Keyring) Probers(set *consensus.Set) ([]*hllset.Prober, error) {
	probers := make([]*hllset.Prober, 0, len(set.Lanes))
	for _, seed := range set.Lanes {
		key := proberKey{seed.Seed, hllset.Params{P: seed.P, Levels: set.Levels}}
		k.mu.RLock()
		prober := k.probers[key]
		k.mu.RUnlock()

		if prober == nil {
			var err error
			prober, err = k.makeProber(key, set.Name)
			if err != nil {
				return nil, err
			}
		}
		probers = append(probers, prober)
	}
	return probers, nil
}

func (k *Keyring) makeProber(key proberKey, setName string) (*hllset.Prober, error) {
	seed, known := k.Seed(key.seed)
	if !known {
		return nil, hashing.ErrUnknownSeed(setName)
	}
	empty, err := hllset.Empty(key.seed, key.params)
	if err != nil {
		return nil, err
	}
	prober, err := empty.Prober(seed)
	if err != nil {
		return nil, err
	}

	k.mu.Lock()
	defer k.mu.Unlock()
	k.probers[key] = prober
	return prober, nil
}
