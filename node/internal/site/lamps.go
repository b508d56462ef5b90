package site

import (
	"sync"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/seeds"
)

// lamps remembers, by name, the plain sets that have had single tokens added.
type lamps struct {
	mu      sync.RWMutex
	byName  map[string]*lamp
	probers map[hashing]*hllset.Prober
}

type hashing struct {
	seed   seeds.ID
	params hllset.Params
}

type lamp struct {
	*gossip.Lamp
	prober *hllset.Prober
	// index is that of the catalog when the set was last seen to be as it is here.
	index uint64
	set   consensus.Set
}

// A Lighter is the quick way to add tokens to plain raw sets, on a node that is
// the whole site. What it cannot do is for an [Adder]. It is not safe for concurrent use.
type Lighter struct {
	site   *Site
	index  uint64
	used   []*lamp
	Sparks []gossip.Spark
}

// NewLighter returns one for many writes, one after another.
func (s *Site) NewLighter() *Lighter { return &Lighter{site: s} }

// Begin starts a write, if this node can make it alone.
func (l *Lighter) Begin() bool {
	_, l.index = l.site.Catalog.Membership()
	l.used, l.Sparks = l.used[:0], l.Sparks[:0]
	return l.site.Replica.IsAlone() && l.site.Replica.Memory() < l.site.MaxMemory
}

// Add appends a spark for each token, if the set exists and is plain.
func (l *Lighter) Add(name string, list [][]byte) bool {
	if len(l.used) == 0 || l.used[len(l.used)-1].set.Name != name {
		found := l.site.lampOf(name, l.index)
		if l.used = append(l.used, found); found == nil {
			return false
		}
	}
	into := l.used[len(l.used)-1]
	for _, token := range list {
		cell, _ := into.prober.Probe(token)
		l.Sparks = append(l.Sparks, gossip.Spark{Lamp: into.Lamp, Cell: cell})
	}
	return true
}

// Commit stores the sparks. After [gossip.ErrStale], their tokens must be added in another way.
func (l *Lighter) Commit() error {
	if err := l.site.Replica.Light(l.Sparks); err != nil {
		return err
	}
	_, index := l.site.Catalog.Membership()
	for i := 0; index != l.index && i < len(l.used); i++ {
		if now := l.site.lampOf(l.used[i].set.Name, index); now == nil || now.Lamp != l.used[i].Lamp || !l.site.Replica.IsAlone() {
			return gossip.ErrStale
		}
	}
	return nil
}

// lampOf returns a set's lamp as of an index of the catalog or later, or nil if it can have none.
func (s *Site) lampOf(name string, index uint64) *lamp {
	s.lamps.mu.RLock()
	known := s.lamps.byName[name]
	s.lamps.mu.RUnlock()
	if known == nil || known.index < index {
		known = s.findLamp(name, index, known)
	}
	if known != nil && !known.set.Expires.IsZero() && !known.set.Expires.After(time.Now()) {
		return nil
	}
	return known
}

func (s *Site) findLamp(name string, index uint64, old *lamp) *lamp {
	set, exists := s.Catalog.Set(name)
	if !exists || len(set.Lanes) > 1 || set.Companions != nil || set.Window != nil || set.Steps > 0 || set.Rule != tokens.Raw {
		return nil
	}
	found := &lamp{index: index, set: set}
	if old != nil && &old.set.Lanes[0] == &set.Lanes[0] { // the catalog replaces whatever it changes
		found.Lamp, found.prober = old.Lamp, old.prober
	} else if found.Lamp, _ = s.Replica.Lamp(laneKey(set, 0, set.Lanes[0]), set.Params()); found.Lamp == nil {
		return nil
	} else if found.prober = s.proberOf(hashing{set.Lanes[0].Seed, set.Params()}); found.prober == nil {
		return nil
	}
	s.lamps.mu.Lock()
	defer s.lamps.mu.Unlock()
	s.lamps.byName[set.Name] = found
	return found
}

// proberOf returns one that finds the cells of tokens, or nil if the seed is not known here.
func (s *Site) proberOf(h hashing) *hllset.Prober {
	seed, known := s.seed(h.seed)
	s.lamps.mu.Lock()
	defer s.lamps.mu.Unlock()
	if known && s.lamps.probers[h] == nil {
		empty, _ := hllset.Empty(h.seed, h.params) // which the catalog has checked
		s.lamps.probers[h], _ = empty.Prober(seed)
	}
	return s.lamps.probers[h]
}

func (l *lamps) forget(name string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.byName, name)
}
