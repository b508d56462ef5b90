package gossip

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// Network carries calls to the [Replica] of another node, named by its id.
// Each method must end at that replica's Serve method of the same name.
//
// Every request has the Index of its sender's catalog, which the other node catches up with first.
type Network interface {
	Push(ctx context.Context, node string, r *PushRequest) (*Reply, error)
	Pull(ctx context.Context, node string, r *PullRequest) (*Reply, error)
	List(ctx context.Context, node string, r *ListRequest) (*Reply, error)
	Sync(ctx context.Context, node string, r *SyncRequest) (*Reply, error)
}

// Limits on one message. Larger work takes several.
const (
	maxMessageBytes   = 4 << 20
	maxMessageRecords = 10_000
	maxListed         = 50_000 // versions in the reply to a ListRequest
)

const (
	// callTimeout bounds one call, and catchUpTimeout the wait within it for the catalog.
	callTimeout    = 5 * time.Second
	catchUpTimeout = 4 * time.Second
)

// A PushRequest asks a node to merge records into its store.
type PushRequest struct {
	Index   uint64   `msgpack:"index"`
	Records []Record `msgpack:"records"`
}

// A Version is a key with the digest of what some node holds under it.
type Version struct {
	Key    Key    `msgpack:"key"`
	Digest Digest `msgpack:"digest"`
}

// A PullRequest asks a node for its sketches under the keys in Have, where their digests differ from the asker's.
type PullRequest struct {
	Index uint64    `msgpack:"index"`
	Have  []Version `msgpack:"have"`
	// Summaries tells, by their index in Have, which additions some of the asker's ledgers have.
	Summaries map[int][]byte `msgpack:"summaries,omitempty"`
}

// A SyncRequest asks a node to pull everything from the node From.
type SyncRequest struct {
	Index uint64 `msgpack:"index"`
	From  string `msgpack:"from"`
}

// A Reply answers any request.
type Reply struct {
	// Index is that of the node's catalog, read after the work is done. If it is
	// no higher than the asker's, the work was done under the asker's catalog.
	Index uint64 `msgpack:"index"`
	// Records answers a [PullRequest].
	Records []Record `msgpack:"records,omitempty"`
	// Versions answers a [ListRequest], with the keys in the ranges that differ.
	Versions []Version `msgpack:"versions,omitempty"`
	// Large has the indexes into [ListRequest.Sums] of the ranges that differ, but have too many keys to list.
	Large []int `msgpack:"large,omitempty"`
	// Done is how many of the request's keys or branches the reply covers. The asker sends the rest again.
	Done int `msgpack:"done,omitempty"`
	// Damaged says that the node may have lost sketches which it acknowledged.
	Damaged bool `msgpack:"damaged,omitempty"`
}

// serve does a request's work once the catalog has caught up with the asker's.
func (r *Replica) serve(ctx context.Context, index uint64, work func(*Reply) error) (*Reply, error) {
	if err := r.awaitCatalog(ctx, index); err != nil {
		return nil, err
	}

	// Damage is read before the work: a repair that ends meanwhile may come too late for it.
	reply := &Reply{Damaged: r.Damaged()}
	if err := work(reply); err != nil {
		return nil, err
	}
	reply.Index = r.catalog.View().Index
	return reply, nil
}

// awaitCatalog waits, for a limited time, until this node's catalog has reached another node's index.
func (r *Replica) awaitCatalog(ctx context.Context, index uint64) error {
	if r.catalog.View().Index >= index {
		return r.catalog.Await(ctx, index) // That needs no timer, and fails only if the catalog has.
	}
	ctx, cancel := context.WithTimeout(ctx, catchUpTimeout)
	defer cancel()
	return r.catalog.Await(ctx, index)
}

// ServePush merges records into the store, and returns once they are on disk.
func (r *Replica) ServePush(ctx context.Context, req *PushRequest) (*Reply, error) {
	return r.serve(ctx, req.Index, func(*Reply) error {
		_, err := r.store.mergeRecords(req.Records)
		return err
	})
}

// ServePull returns the sketches that differ from the asker's, as many as fill one message.
func (r *Replica) ServePull(ctx context.Context, req *PullRequest) (*Reply, error) {
	return r.serve(ctx, req.Index, func(reply *Reply) error {
		size := 0
		for i, theirs := range req.Have {
			if size >= maxMessageBytes {
				break
			}
			reply.Done++

			data, err := r.store.encodedUnless(theirs, req.Summaries[i])
			if err != nil {
				return err
			}
			if data == nil {
				continue
			}
			reply.Records = append(reply.Records, Record{theirs.Key, data})
			size += len(data)
		}
		return nil
	})
}

// encodedUnless returns what a key holds as a record's data, or nil if that is nothing or has the given digest.
// With the summary of a ledger, it returns only what that lacks.
func (s *store) encodedUnless(theirs Version, summary []byte) ([]byte, error) {
	digest, err := s.digest(theirs.Key)
	if err != nil || digest == theirs.Digest || digest == (Digest{}) {
		return nil, err
	}
	if summary != nil {
		return s.encodedSince(theirs.Key, summary)
	}
	return s.encoded(theirs.Key)
}

// ServeSync pulls everything from the named node.
func (r *Replica) ServeSync(ctx context.Context, req *SyncRequest) (*Reply, error) {
	return r.serve(ctx, req.Index, func(*Reply) error { return r.pullAll(ctx, req.From) })
}

// A networkMethod is the method of a [Network] that takes requests of the type R.
type networkMethod[R any] = func(ctx context.Context, node string, req *R) (*Reply, error)

// call makes one call within its timeout, and catches up with the catalog of
// the node that answered.
func call[R any](ctx context.Context, r *Replica, method networkMethod[R], node string, req *R) (*Reply, error) {
	callCtx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	reply, err := method(callCtx, node, req)
	if err != nil {
		return nil, err
	}
	return reply, r.awaitCatalog(ctx, reply.Index)
}

// errNoProgress ends an exchange of several messages that might otherwise never end.
var errNoProgress = errors.New("a node's reply covers none of the request, or more than all")

// pull merges in what a node holds under the keys. With no keys it still makes
// one call, and so catches up with that node's catalog.
//
// If any reply about keys says that the node is damaged, it still pulls the rest, and then returns [ErrDamaged].
func (r *Replica) pull(ctx context.Context, node string, keys []Key) error {
	var damage error
	for {
		reply, err := r.pullOnce(ctx, node, keys)
		if err != nil {
			return err
		}
		if reply.Damaged && len(keys) > 0 {
			damage = ErrDamaged
		}

		keys = keys[reply.Done:]
		if len(keys) == 0 {
			return damage
		}
	}
}

// pullOnce makes one call about the first of the keys, and merges in the records of its reply.
func (r *Replica) pullOnce(ctx context.Context, node string, keys []Key) (*Reply, error) {
	req := &PullRequest{Index: r.catalog.View().Index}
	for _, k := range keys[:min(len(keys), maxMessageRecords)] {
		digest, err := r.store.digest(k)
		if err != nil {
			return nil, err
		}
		req.Have = append(req.Have, Version{k, digest})
	}
	summaries, err := r.store.summariesOf(req.Have)
	if err != nil {
		return nil, err
	}
	req.Summaries = summaries

	reply, err := call(ctx, r, r.network.Pull, node, req)
	if err != nil {
		return nil, err
	}
	if reply.Done < min(1, len(keys)) || reply.Done > len(keys) {
		return nil, errNoProgress
	}

	grew, err := r.store.mergeRecords(reply.Records)
	if err != nil {
		// The caller puts the other node's name before this.
		return nil, fmt.Errorf("it has answered, but node %s cannot keep what it has pulled: %w", r.id, err)
	}
	if grew {
		r.announce() // Other nodes may have missed the same write.
	}
	return reply, nil
}

// push has a node store the records, once its catalog has reached an index. With no records it still makes one call.
func (r *Replica) push(ctx context.Context, node string, index uint64, records []Record) error {
	for {
		req := &PushRequest{Index: index, Records: firstMessage(records)}
		if _, err := call(ctx, r, r.network.Push, node, req); err != nil {
			r.announce() // The node may have missed the write, which it must then pull.
			return err
		}

		records = records[len(req.Records):]
		if len(records) == 0 {
			return nil
		}
	}
}

// firstMessage returns as many of the first records as fill one message. The last may take it past maxMessageBytes.
func firstMessage(records []Record) []Record {
	size := 0
	for i, record := range records {
		if i == maxMessageRecords || size >= maxMessageBytes {
			return records[:i]
		}
		size += len(record.Data)
	}
	return records
}
