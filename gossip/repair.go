package gossip

import (
	"context"
	"time"
)

const (
	// repairPause spaces out repairs. Under a stream of writes, roots differ all
	// the time although nothing is lost.
	repairPause = 250 * time.Millisecond
	// syncTimeout bounds the copying of a whole store. Another try takes up
	// where it stopped.
	syncTimeout = 10 * time.Minute
)

// hear notes the root that a node has. It never blocks.
func (r *Replica) hear(node string, root Digest) {
	if node == r.id || root == r.Root() {
		return
	}
	r.mu.Lock()
	r.differing[node] = root
	r.mu.Unlock()
	nudge(r.heard)
}

// announce has it gossiped that this node may hold bits which others lack.
func (r *Replica) announce() { nudge(r.news) }

func nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// repair pulls from the nodes whose roots differ, one at a time, until the replica closes.
func (r *Replica) repair() {
	for {
		select {
		case <-r.life.Done():
			return
		case <-r.heard:
		}
		r.mu.Lock()
		differing := r.differing
		r.differing = make(map[string]Digest)
		r.mu.Unlock()
		for node, root := range differing {
			if root == r.Root() {
				continue // a push or an earlier pull has settled it
			}
			ctx, cancel := context.WithTimeout(r.life, syncTimeout)
			if err := r.pullAll(ctx, node); err != nil {
				r.logger.Debug("a repair failed, and will be tried again", "node", node, "error", err)
			}
			cancel()
		}
		select {
		case <-r.life.Done():
		case <-time.After(repairPause):
		}
	}
}
