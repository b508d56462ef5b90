package gossip

// This file is the anti-entropy: a node that hears a root digest other than its own pulls
// what differs from the node that has it. Repair only pulls, since the other node does the same.

import (
	"context"
	"errors"
	"time"
)

const (
	// Under a stream of writes, roots differ all the time although nothing is lost. So after a repair
	// comes a pause of pauseFactor times as long as it took, from repairPause to maxPause.
	repairPause = 250 * time.Millisecond
	maxPause    = 10 * time.Second
	pauseFactor = 50
	// syncTimeout bounds the copying of a whole store. Another try takes up
	// where it stopped.
	syncTimeout = 10 * time.Minute
)

// noteRoot records the root digest that a node has gossiped. It is called by memberlist,
// which must not wait for the disk, so runAntiEntropy compares the roots later.
func (r *Replica) noteRoot(node string, root Digest) {
	if node == r.id {
		return
	}
	r.mu.Lock()
	r.roots[node] = root
	r.mu.Unlock()
	wake(r.rootsNoted)
}

// takeRoots returns the latest root of each node that has gossiped since the last call.
func (r *Replica) takeRoots() map[string]Digest {
	r.mu.Lock()
	defer r.mu.Unlock()
	roots := r.roots
	r.roots = make(map[string]Digest)
	return roots
}

// announce has [Members] broadcast this node's root soon, because it may hold bits that others lack.
func (r *Replica) announce() { wake(r.announcements) }

// wake signals on a channel with room for one, unless a signal is waiting already.
func wake(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// sleep waits for a duration, or until ctx ends.
func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

// runAntiEntropy pulls from the nodes whose roots differ, one at a time, until the replica closes.
func (r *Replica) runAntiEntropy() {
	for {
		select {
		case <-r.lifetime.Done():
			return
		case <-r.rootsNoted:
		}

		began := time.Now()
		for node, root := range r.takeRoots() {
			if root != r.Root() {
				r.repairFrom(node)
			}
		}
		sleep(r.lifetime, max(repairPause, pauseAfter(began)))
	}
}

// pauseAfter returns the pause that keeps some background work, which has just ended, to a small share of the time.
func pauseAfter(began time.Time) time.Duration { return min(pauseFactor*time.Since(began), maxPause) }

func (r *Replica) repairFrom(node string) {
	ctx, cancel := context.WithTimeout(r.lifetime, syncTimeout)
	defer cancel()
	if err := r.pullAll(ctx, node); err != nil {
		r.logger.Debug("a repair failed, and will be tried again", "node", node, "error", err)
	}
}

// pullAll merges in everything that a node holds, with traffic in proportion to what differs.
// It walks down the tree of sums, which sumtree.go describes, level by level.
//
// If any reply says that the node is damaged, it still pulls all there is, and then returns [ErrDamaged].
func (r *Replica) pullAll(ctx context.Context, node string) error {
	queue := make([]uint32, firstBranch) // the branches that are still to be compared
	for i := range queue {
		queue[i] = firstBranch + uint32(i)
	}

	damaged := false
	for len(queue) > 0 {
		req, err := r.newListRequest(queue[:min(len(queue), maxBranches)])
		if err != nil {
			return err
		}
		reply, err := call(ctx, r, r.network.List, node, req)
		if err != nil {
			return err
		}
		further, err := furtherBranches(req, reply)
		if err != nil {
			return err
		}
		queue = append(queue[reply.Done:], further...)

		err = r.pullDiffering(ctx, node, reply.Versions)
		if err != nil && !errors.Is(err, ErrDamaged) {
			return err
		}
		if reply.Damaged || errors.Is(err, ErrDamaged) {
			damaged = true
		}
	}

	if damaged {
		return ErrDamaged
	}
	return nil
}

// newListRequest returns a request with this node's sums for the children of some branches.
func (r *Replica) newListRequest(branches []uint32) (*ListRequest, error) {
	req := &ListRequest{
		Index:    r.catalog.View().Index,
		Branches: branches,
		Sums:     make([]uint64, fanOut*len(branches)),
	}
	ours := newRangeReader(r.store)
	for i := range req.Sums {
		sum, err := ours.sum(req.childRange(i))
		if err != nil {
			return nil, err
		}
		req.Sums[i] = sum
	}
	return req, nil
}

// furtherBranches checks that a reply fits its request, and returns the ranges that were too large to list.
func furtherBranches(req *ListRequest, reply *Reply) ([]uint32, error) {
	if reply.Done < 1 || reply.Done > len(req.Branches) {
		return nil, errNoProgress
	}
	var branches []uint32
	for _, i := range reply.Large {
		if i < 0 || i >= fanOut*reply.Done || req.childRange(i) > lastBranch {
			return nil, errNoProgress
		}
		branches = append(branches, req.childRange(i))
	}
	return branches, nil
}

// pullDiffering pulls those of a node's versions that differ from this node's, unless their keys have left the catalog.
func (r *Replica) pullDiffering(ctx context.Context, node string, versions []Version) error {
	var differing []Key
	for _, theirs := range versions {
		if _, live := r.catalog.Params(theirs.Key); !live {
			continue
		}
		digest, err := r.store.digest(theirs.Key)
		if err != nil {
			return err
		}
		if digest != theirs.Digest {
			differing = append(differing, theirs.Key)
		}
	}
	if len(differing) == 0 {
		return nil
	}
	return r.pull(ctx, node, differing)
}
