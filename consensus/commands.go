package consensus

import (
	"fmt"
	"slices"
	"strconv"
	"time"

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
	// MaxStored is the bytes of all snapshots together, and likewise of all releases.
	MaxStored = 1 << 30

	// rememberedRequests is how many commands later a repeat is still known as one.
	rememberedRequests = 4096
)

// A Command is one change to the catalog. Exactly one of its pointers is set.
// It applies whole or not at all.
type Command struct {
	// ID and, if it is zero, Time are filled in by [Raft.Propose]. Applying a command reads no clock.
	ID   string    `msgpack:"id"`
	Time time.Time `msgpack:"time"`

	Found  *Found  `msgpack:"found,omitempty"`
	Settle *Settle `msgpack:"settle,omitempty"`
	Expel  *Expel  `msgpack:"expel,omitempty"`
	Issue  *Issue  `msgpack:"issue,omitempty"`
	Revoke *Revoke `msgpack:"revoke,omitempty"`

	CreateSets *CreateSets `msgpack:"create_sets,omitempty"`
	Fold       *Fold       `msgpack:"fold,omitempty"`
	Drop       *Drop       `msgpack:"drop,omitempty"`
	Rename     *Rename     `msgpack:"rename,omitempty"`
	Grow       *Grow       `msgpack:"grow,omitempty"`
	CreateView *View       `msgpack:"create_view,omitempty"`

	Step     *Step     `msgpack:"step,omitempty"`
	Advance  *Advance  `msgpack:"advance,omitempty"`
	Schedule *Schedule `msgpack:"schedule,omitempty"`
	Steer    *Steer    `msgpack:"steer,omitempty"`
	Decline  *Decline  `msgpack:"decline,omitempty"`
	Freeze   *Freeze   `msgpack:"freeze,omitempty"`
	Thaw     *Thaw     `msgpack:"thaw,omitempty"`

	Rotate *Rotate `msgpack:"rotate,omitempty"`
	Commit *Commit `msgpack:"commit,omitempty"`
	Abort  *Abort  `msgpack:"abort,omitempty"`

	Invite   *Invitation `msgpack:"invite,omitempty"`
	Pair     *Pair       `msgpack:"pair,omitempty"`
	Unpair   *Unpair     `msgpack:"unpair,omitempty"`
	Relocate *Relocate   `msgpack:"relocate,omitempty"`
	Share    *Share      `msgpack:"share,omitempty"`
	Unshare  *Unshare    `msgpack:"unshare,omitempty"`
	Bind     *Bind       `msgpack:"bind,omitempty"`
	Unbind   *Unbind     `msgpack:"unbind,omitempty"`
	Fund     *Fund       `msgpack:"fund,omitempty"`
	Answer   *Answer     `msgpack:"answer,omitempty"`
}

// A Reason is the kind of a [Refusal].
type Reason string

// The reasons for which the catalog refuses a command.
const (
	Invalid   Reason = "invalid"
	NotFound  Reason = "not_found"
	Exists    Reason = "exists"
	OverLimit Reason = "over_limit"
	// Stale: the command was made for a state that has changed since.
	Stale Reason = "stale"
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
	case c.Expel != nil:
		return s.expel(c.Expel)
	case c.Issue != nil:
		return s.issue(c.Issue)
	case c.Revoke != nil:
		return s.revoke(c.Revoke)
	case c.CreateSets != nil:
		return s.createSets(c.CreateSets, c.Time)
	case c.Fold != nil:
		return s.fold(c.Fold)
	case c.Drop != nil:
		return s.drop(c.Drop)
	case c.Rename != nil:
		return s.rename(c.Rename)
	case c.Grow != nil:
		return s.grow(c.Grow)
	case c.CreateView != nil:
		return s.createView(c.CreateView)
	case c.Step != nil:
		return s.step(c.Step)
	case c.Advance != nil:
		return s.advance(c.Advance)
	case c.Schedule != nil:
		return s.schedule(c.Schedule)
	case c.Steer != nil:
		return s.steer(c.Steer)
	case c.Decline != nil:
		return s.decline(c.Decline, c.Time)
	case c.Freeze != nil:
		return s.freeze(c.Freeze)
	case c.Thaw != nil:
		return s.thaw(c.Thaw)
	case c.Rotate != nil:
		return s.rotate(c.Rotate)
	case c.Commit != nil:
		return s.commit(c.Commit)
	case c.Abort != nil:
		return s.abort(c.Abort)
	case c.Invite != nil:
		return s.invite(c.Invite, c.Time)
	case c.Pair != nil:
		return s.pair(c.Pair, c.Time)
	case c.Unpair != nil:
		return s.unpair(c.Unpair)
	case c.Relocate != nil:
		return s.relocate(c.Relocate)
	case c.Share != nil:
		return s.share(c.Share)
	case c.Unshare != nil:
		return s.unshare(c.Unshare)
	case c.Bind != nil:
		return s.bind(c.Bind)
	case c.Unbind != nil:
		return s.unbind(c.Unbind)
	case c.Fund != nil:
		return s.fund(c.Fund)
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

// Expel has a node removed from the site, for good.
type Expel struct {
	Node string `msgpack:"node"`
}

func (s *state) expel(c *Expel) *Refusal {
	const remembered = 1000
	m, _ := s.membership.get(only)
	switch {
	case slices.Contains(m.Expelled, c.Node):
		return nil
	case !slices.Contains(m.Voters, c.Node) && !slices.Contains(m.NonVoters, c.Node):
		return refuse(NotFound, "there is no node %q in the site: status lists them", c.Node)
	}
	m.Expelled = append(slices.Clone(m.Expelled[max(len(m.Expelled)+1-remembered, 0):]), c.Node)
	if !slices.ContainsFunc(m.Voters, func(node string) bool { return !slices.Contains(m.Expelled, node) }) {
		return refuse(Invalid, "node %s is the last voter: add another first", c.Node)
	}
	s.membership.put(only, m)
	return nil
}
