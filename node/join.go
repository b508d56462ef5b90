package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/admin"
	"github.com/hllmesh/hllmesh/node/internal/port"
	"github.com/hllmesh/hllmesh/node/internal/rpc"
)

const (
	// joinPause is the time between two looks at whether the node has a site.
	joinPause = 100 * time.Millisecond
	// secretPatience is how long a founding node waits for one that shares its
	// secret, before it takes its own for the wrong one.
	secretPatience = 5 * time.Second
	// silencePatience is how long no node may answer before that is logged.
	silencePatience = 10 * time.Second
)

// A joiner makes its node part of a site, and ends the node if the site removes it.
//
// A node need not ask to join: it gossips with the addresses that it is given, and the leader of
// their site takes it in. Where they have no site, the node with the lowest id founds one (found.go).
type joiner struct {
	*replication
	cfg     Config
	cluster *admin.Cluster
	tokens  *access.Tokens
	// end stops the node, with the reason.
	end context.CancelCauseFunc

	promise promise
}

func newJoiner(cfg Config, r *replication, ops *operations, life *life) *joiner {
	return &joiner{replication: r, cfg: cfg, cluster: ops.cluster, tokens: ops.tokens, end: life.end}
}

// run lasts as long as ctx.
func (j *joiner) run(ctx context.Context) {
	j.findSite(ctx)
	for pause(ctx, time.Second) {
		j.checkOwnPlace(ctx)
	}
}

// pause reports false if ctx ends before the time is up.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// findSite runs until the node is part of a site.
func (j *joiner) findSite(ctx context.Context) {
	s := search{started: time.Now(), warned: time.Now()}
	for {
		var err error
		switch {
		case j.catalog.Site().ID != "":
			err = j.finishJoining(ctx)
			if err == nil {
				return
			}
		case j.raft.Joined():
			// The site's first command is on its way.
		default:
			err = j.searchOnce(ctx, &s)
		}
		if err != nil {
			j.logger.Debug("not part of a site yet", "error", err)
		}
		if !pause(ctx, joinPause) {
			return
		}
	}
}

// A search is the state of a node's search for its site.
type search struct {
	started, probed, warned time.Time
	// found is the result of the last probe.
	found probe
}

// searchOnce looks who is at the addresses to join, and founds a site if that is called for.
func (j *joiner) searchOnce(ctx context.Context, s *search) error {
	if time.Since(s.probed) > time.Second {
		s.found = j.probe(ctx)
		s.probed = time.Now()
	}
	found := s.found

	hasWaited := j.cfg.Expect == 0 || time.Since(s.started) > secretPatience
	if found.stranger != "" && found.friends == 0 && hasWaited {
		j.end(fmt.Errorf("wrong site secret: the node at %s has another. Check HLLMESH_SECRET or --secret-file", found.stranger))
	}
	if found.silent > 0 && found.friends == 0 && time.Since(s.warned) > silencePatience {
		j.logger.Warn("no node answers at the addresses to join, which are those of their APIs", "join", j.cfg.Join)
		s.warned = time.Now()
	}

	// A wiped node that expects only itself must be sure that its site is not just down.
	isSureOfNoSite := found.silent == 0 && !found.sawSite && found.stranger == ""
	if j.cfg.Expect > 1 || j.cfg.Expect == 1 && !j.cfg.startsAlone() && isSureOfNoSite {
		return j.foundTogether(ctx)
	}
	return nil
}

// A probe tells who is at the addresses to join. Gossip cannot: to it, a node with another secret is just silent.
type probe struct {
	// friends counts the other nodes that share this one's secret, and silent the addresses where none answers.
	friends, silent int
	// sawSite says that some friend is part of a site.
	sawSite bool
	// stranger is an address whose node has another secret, or empty.
	stranger string
}

func (j *joiner) probe(ctx context.Context) probe {
	addresses, _ := joinAddresses(j.cfg, port.Mesh) // They were checked at the start.
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	greetings := make([]*rpc.Greeting, len(addresses))
	errs := make([]error, len(addresses))
	var asking sync.WaitGroup
	for i, address := range addresses {
		asking.Go(func() { greetings[i], errs[i] = j.mesh.HelloAt(ctx, address) })
	}
	asking.Wait()

	var p probe
	for i, greeting := range greetings {
		switch {
		case errors.Is(errs[i], rpc.ErrWrongSecret):
			p.stranger = j.cfg.Join[i]
		case errs[i] != nil:
			p.silent++
		case greeting.Node != j.nodeID:
			p.friends++
			p.sawSite = p.sawSite || greeting.Joined
		}
	}
	return p
}

// finishJoining does what a node does once it has a site: it records the site's secret, and stores its admin token.
func (j *joiner) finishJoining(ctx context.Context) error {
	recorded := j.store.SecretCheck()
	if check := checkOf(j.keys[0]); !bytes.Equal(recorded, check) {
		j.logger.Info("the node is part of a site", "site", j.catalog.Site().ID)
		if err := j.store.SaveSecretCheck(check); err != nil {
			return err
		}
	}

	if err := j.tokens.StoreFirst(ctx); err != nil {
		return err
	}
	if j.cfg.AddToken {
		return j.tokens.AddFirst(ctx)
	}
	return nil
}

// checkOwnPlace keeps the node from leading with a damaged catalog, and ends it once its site has removed it.
func (j *joiner) checkOwnPlace(ctx context.Context) {
	if j.monitor.Diverged() && !j.store.IsDiverged() {
		if err := j.store.SetDiverged(); err != nil {
			j.logger.Error("the damage to the catalog could not be recorded", "error", err)
		}
	}
	if j.store.IsDiverged() {
		j.stepDown()
	}

	// A node that was removed while it was down hears from no leader.
	m, _ := j.catalog.Membership()
	mayBeRemoved := j.raft.Leader() == "" || slices.Contains(m.Expelled, j.nodeID)
	if mayBeRemoved && j.cluster.IsRemoved(ctx) {
		j.end(fmt.Errorf("this node was removed from its site: to have it join again, empty %s", j.cfg.Dir))
	}
}
