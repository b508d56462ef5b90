package consensus

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/seeds"
)

// Limits on the catalog.
const (
	MaxSets         = 1_000_000
	MaxViews        = 10_000
	MaxPeers        = 1000 // and as many open invitations
	MaxGrants       = 1000 // to one peer
	MaxAccessTokens = 1000
	// KeptAnswers is the length of the audit trail.
	KeptAnswers = 50_000

	// rememberedRequests is how many commands later a repeat is still known as one.
	rememberedRequests = 4096
)

// A Command is one change to the catalog. Exactly one of its pointers is set.
// It applies whole or not at all.
type Command struct {
	// ID and Time are filled in by [Raft.Propose]. Applying a command reads no clock.
	ID   string    `msgpack:"id"`
	Time time.Time `msgpack:"time"`

	Found      *Found      `msgpack:"found,omitempty"`
	Settle     *Settle     `msgpack:"settle,omitempty"`
	Issue      *Issue      `msgpack:"issue,omitempty"`
	Revoke     *Revoke     `msgpack:"revoke,omitempty"`
	CreateSets *CreateSets `msgpack:"create_sets,omitempty"`
	Fold       *Fold       `msgpack:"fold,omitempty"`
	Drop       *Drop       `msgpack:"drop,omitempty"`
	CreateView *View       `msgpack:"create_view,omitempty"`
	Invite     *Invitation `msgpack:"invite,omitempty"`
	Pair       *Pair       `msgpack:"pair,omitempty"`
	Unpair     *Unpair     `msgpack:"unpair,omitempty"`
	Share      *Share      `msgpack:"share,omitempty"`
	Unshare    *Unshare    `msgpack:"unshare,omitempty"`
	Answer     *Answer     `msgpack:"answer,omitempty"`
}

// A Reason is the kind of a [Refusal].
type Reason string

// The reasons for which the catalog refuses a command.
const (
	Invalid   Reason = "invalid"
	NotFound  Reason = "not_found"
	Exists    Reason = "exists"
	OverLimit Reason = "over_limit"
)

// A Refusal is the error of a command that the catalog would not apply.
type Refusal struct {
	Reason  Reason `msgpack:"reason"`
	Message string `msgpack:"message"`
}

func (r *Refusal) Error() string { return r.Message }

func refuse(reason Reason, format string, args ...any) *Refusal {
	return &Refusal{reason, fmt.Sprintf(format, args...)}
}

// apply carries out a command, unless it has been carried out before.
func (s *state) apply(c *Command) *Refusal {
	if s.applied[c.ID] {
		return nil
	}
	if refusal := s.dispatch(c); refusal != nil {
		return refusal
	}
	site, _ := s.site.get(only)
	site.Requests++
	s.site.put(only, site)
	s.requests.put(strconv.FormatUint(site.Requests%rememberedRequests, 10), request{c.ID})
	return nil
}

func (s *state) dispatch(c *Command) *Refusal {
	switch {
	case c.Found != nil:
		return s.found(c.Found)
	case c.Settle != nil:
		return s.settle(c.Settle)
	case c.Issue != nil:
		return s.issue(c.Issue)
	case c.Revoke != nil:
		return s.revoke(c.Revoke)
	case c.CreateSets != nil:
		return s.createSets(c.CreateSets)
	case c.Fold != nil:
		return s.fold(c.Fold)
	case c.Drop != nil:
		return s.drop(c.Drop)
	case c.CreateView != nil:
		return s.createView(c.CreateView)
	case c.Invite != nil:
		return s.invite(c.Invite, c.Time)
	case c.Pair != nil:
		return s.pair(c.Pair, c.Time)
	case c.Unpair != nil:
		return s.unpair(c.Unpair)
	case c.Share != nil:
		return s.share(c.Share)
	case c.Unshare != nil:
		return s.unshare(c.Unshare)
	case c.Answer != nil:
		return s.answer(*c.Answer, c.Time)
	}
	return refuse(Invalid, "the command is empty")
}

// Found gives a new site its id and its key.
type Found struct {
	ID  string    `msgpack:"id"`
	Key seeds.Key `msgpack:"key"`
}

func (s *state) found(c *Found) *Refusal {
	site, _ := s.site.get(only)
	if site.ID != "" {
		return refuse(Exists, "the site is founded already")
	}
	site.ID, site.Key = c.ID, c.Key
	s.site.put(only, site)
	return nil
}

// Settle records that the voters of index Changed hold the site's fingerprints.
type Settle struct {
	Changed uint64 `msgpack:"changed"`
}

func (s *state) settle(c *Settle) *Refusal {
	m, _ := s.membership.get(only)
	if m.Changed != c.Changed {
		return refuse(Invalid, "the voters have changed again")
	}
	m.Settled = c.Changed
	s.membership.put(only, m)
	return nil
}

// Existing says what [CreateSets] does about a set that exists.
type Existing string

// The ways to treat a set that exists.
const (
	Fail  Existing = ""      // refuse the command
	Keep  Existing = "keep"  // leave the set as it is
	Reset Existing = "reset" // replace it by an empty one, with a new id
)

// CreateSets makes empty sets.
type CreateSets struct {
	Sets     []Spec   `msgpack:"sets"`
	Existing Existing `msgpack:"existing"`
}

func (s *state) createSets(c *CreateSets) *Refusal {
	added := 0
	for _, spec := range c.Sets {
		if err := spec.check(); err != nil {
			return refuse(Invalid, "%v", err)
		}
		if _, isView := s.views.get(spec.Name); isView {
			return refuse(Exists, "%q is a view, which holds no tokens of its own", spec.Name)
		}
		if _, exists := s.sets.get(spec.Name); !exists {
			added++
		} else if c.Existing == Fail {
			return refuse(Exists, "set %q exists already", spec.Name)
		}
	}
	if len(s.sets.rows)+added > MaxSets {
		return refuse(OverLimit, "a site holds at most %d sets: drop some first", MaxSets)
	}
	site, _ := s.site.get(only)
	for _, spec := range c.Sets {
		if _, exists := s.sets.get(spec.Name); !exists || c.Existing == Reset {
			site.LastSet++
			s.sets.put(spec.Name, Set{ID: site.LastSet, Spec: spec})
		}
	}
	s.site.put(only, site)
	return nil
}

func (s Spec) check() error {
	if err := expr.CheckName(s.Name); err != nil {
		return err
	}
	if resolved, err := s.Params().Resolve(); err != nil {
		return err
	} else if resolved != s.Params() {
		return fmt.Errorf("set %q lacks its p or its levels", s.Name)
	}
	if n := len(s.Seeds); n < 1 || n > seeds.MaxPerSet || len(slices.Compact(slices.Sorted(slices.Values(s.Seeds)))) != n {
		return fmt.Errorf("a set is kept under 1 to %d different seeds", seeds.MaxPerSet)
	}
	return nil
}

// Fold lowers the p of a set. The set keeps its id: folding is exact and commutes
// with OR, so each node folds what it holds, and whatever arrives late.
type Fold struct {
	Name string `msgpack:"name"`
	P    int    `msgpack:"p"`
}

func (s *state) fold(c *Fold) *Refusal {
	set, exists := s.sets.get(c.Name)
	switch {
	case !exists:
		return refuseNoSet(c.Name)
	case c.P > set.P:
		return refuse(Invalid, "set %q has p=%d, and folding can only lower that", c.Name, set.P)
	}
	set.P = c.P
	if err := set.check(); err != nil {
		return refuse(Invalid, "%v", err)
	}
	s.sets.put(c.Name, set)
	return nil
}

func refuseNoSet(name string) *Refusal { return refuse(NotFound, "there is no set %q", name) }

// Drop removes a set or a view.
type Drop struct {
	Name string `msgpack:"name"`
}

func (s *state) drop(c *Drop) *Refusal {
	if _, isView := s.views.get(c.Name); isView {
		s.views.remove(c.Name)
		return nil
	}
	if _, exists := s.sets.get(c.Name); !exists {
		return refuseNoSet(c.Name)
	}
	s.sets.remove(c.Name)
	return nil
}

func (s *state) createView(v *View) *Refusal {
	if err := expr.CheckName(v.Name); err != nil {
		return refuse(Invalid, "%v", err)
	}
	if _, isSet := s.sets.get(v.Name); isSet {
		return refuse(Exists, "%q is a set already", v.Name)
	}
	if _, exists := s.views.get(v.Name); !exists && len(s.views.rows) >= MaxViews {
		return refuse(OverLimit, "a site holds at most %d views: drop some first", MaxViews)
	}
	s.views.put(v.Name, *v)
	return nil
}
