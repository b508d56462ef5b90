package site

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/subtle"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/monitor"
)

// Every request goes the same way, at every door: barrier, check access, resolve names, act.
// A door takes the first two steps by calling [Site.Admit] or [Site.AdmitAnyway] once the
// request has arrived. The operations count on that, and have no barrier of their own. Before
// the door prints what it has learnt of the catalog, it calls [Site.Confirm].

var (
	errNotFounded = api.Errorf(api.Unavailable, "this node is not part of a site yet: it is waiting for the nodes of --join and --expect")
	// errUnknownToken is not the barrier's own error, which would name the nodes to a stranger.
	errUnknownToken = api.Errorf(api.Unavailable, "this node does not know the access token, and has no majority to ask: it may be wrong, or new")
	errDiverged     = api.Errorf(api.Unavailable, "this node's catalog is damaged, and differs from that of the others: ask another node, and %s", monitor.DivergedRemedy)
)

// Admit returns the access that a token, which may be empty, gives a request. Unless that is
// local, this node's catalog then includes every change that was answered before the call.
func (s *Site) Admit(ctx context.Context, token string, c api.Consistency) (Access, error) {
	if err := c.Validate(); err != nil {
		return Access{}, err
	}
	if s.Monitor.Diverged() {
		return Access{}, errDiverged
	}
	if c == api.Local {
		return s.accessOf(token)
	}
	if err := s.barrier(ctx); err != nil {
		return Access{}, err
	}
	access, err := s.accessOf(token)
	if err != nil {
		return Access{}, s.Confirm(ctx, err)
	}
	return access, nil
}

// AdmitAnyway is [Site.Admit] for a request that must be answered without a majority too, such
// as for the status. It then takes the tokens that this node knows, and calls no other wrong.
func (s *Site) AdmitAnyway(ctx context.Context, token string) (Access, error) {
	noMajority := s.briefBarrier(ctx)
	access, err := s.accessOf(token)
	if err != nil && noMajority != nil && token != "" {
		return Access{}, errUnknownToken
	}
	return access, err
}

// Screen turns strangers away before their request is read. It may pass a token that has been
// revoked, but it turns none away on the word of a catalog that could be behind.
func (s *Site) Screen(ctx context.Context, token string) (Access, error) {
	access, err := s.accessOf(token)
	if token == "" || err == nil && !access.Open {
		return access, err
	}
	return s.AdmitAnyway(ctx, token)
}

// Confirm returns the outcome of a request that has changed nothing, once no later request can see an older catalog.
//
// A node may apply a change before a majority has. If it showed that at once, the next request
// could pass its barrier at the others, and find the change undone. So the reader writes back,
// as in Attiya, Bar-Noy and Dolev, "Sharing Memory Robustly in Message-Passing Systems" (1995).
// That costs a round trip only if the catalog has changed since the last one.
func (s *Site) Confirm(ctx context.Context, outcome error) error {
	if outcome != nil && !isRefusal(outcome) {
		return outcome
	}
	if _, index := s.Catalog.Membership(); index <= s.confirmed.Load() {
		return outcome
	}
	return cmp.Or(s.barrier(ctx), outcome)
}

// ConfirmChange is [Site.Confirm] for a request that may have changed something, if it has succeeded.
func (s *Site) ConfirmChange(ctx context.Context, outcome error) error {
	if outcome != nil {
		return s.Confirm(ctx, outcome)
	}
	return afterChange(s.Confirm(ctx, nil))
}

// accessOf goes by this node's catalog as it is.
func (s *Site) accessOf(token string) (Access, error) {
	hash := sha256.Sum256([]byte(token))
	stored, found, open := s.Catalog.AccessToken(hash)
	switch {
	case found:
		return Access{AccessToken: describeToken(stored)}, nil
	case open && s.FirstToken == "":
		return Access{AccessToken: everything, Open: true}, nil
	case open && s.isFirstToken(hash):
		return Access{AccessToken: everything}, nil
	case token == "":
		return Access{}, api.Errorf(api.Unauthorized, "this site needs an access token: set HLLMESH_TOKEN, or give --token-file")
	}
	return Access{}, api.Errorf(api.Unauthorized, "the access token is wrong, or was revoked")
}

func (s *Site) isFirstToken(hash [32]byte) bool {
	first := sha256.Sum256([]byte(s.FirstToken))
	return subtle.ConstantTimeCompare(hash[:], first[:]) == 1
}

// barrier makes this node's catalog include every change that was answered before the call.
func (s *Site) barrier(ctx context.Context) error {
	if s.Catalog.Site().ID == "" {
		return errNotFounded
	}
	if s.Replica.IsAlone() {
		return asInternal(s.Catalog.Await(ctx, 0)) // which fails only if the catalog has
	}
	return asInternal(s.roundTrips.Wait(ctx))
}

func (s *Site) briefBarrier(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, monitor.Timeout)
	defer cancel()
	return s.barrier(ctx)
}

// roundTrip leaves this node with the catalog of a majority, and a majority with the one that this node had.
func (s *Site) roundTrip() error {
	_, index := s.Catalog.Membership()
	if err := s.Replica.Refresh(context.Background(), nil); err != nil {
		return err
	}
	// Of two rounds the older may store last, which only costs another.
	s.confirmed.Store(index)
	return nil
}
