package consensus

import (
	"context"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
)

// A transport is Raft's own, with guards against some faults of hashicorp/raft 1.7.3.
// Each method says which it guards against.
type transport struct {
	*raft.NetworkTransport
	network  raft.StreamLayer
	lifetime context.Context
	// calls has the incoming calls that wait for Raft's main loop.
	calls chan raft.RPC
	// raft is nil until Raft has started, since the transport is made first.
	raft    atomic.Pointer[raft.Raft]
	notices *commitNotices
}

func newTransport(lifetime context.Context, network raft.StreamLayer, logger hclog.Logger) *transport {
	inner := raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream:  network,
		MaxPool: 3,
		Timeout: 5 * time.Second,
		Logger:  logger,
		// With more, a follower that fails to store an entry, as on a full disk, can block the
		// leader's pipeline to it for good: the replies that are still under way find no reader.
		MaxRPCsInFlight: 1,
	})
	t := &transport{NetworkTransport: inner, network: network, lifetime: lifetime, calls: make(chan raft.RPC, 1)}
	t.notices = &commitNotices{commitIndex: t.commitIndexIn, send: t.sendNotice, followers: make(map[raft.ServerID]*noticedFollower)}
	return t
}

// commitIndexIn returns the commit index, or 0 unless this node leads in a term.
func (t *transport) commitIndexIn(term uint64) uint64 {
	r := t.raft.Load()
	if r == nil {
		return 0
	}
	// The index is read first. If the term still holds after that, the index is of this leader's log.
	index := r.CommitIndex()
	if r.State() != raft.Leader || r.CurrentTerm() != term {
		return 0
	}
	return index
}

func (t *transport) sendNotice(id raft.ServerID, target raft.ServerAddress, notice *raft.AppendEntriesRequest) {
	// If it is lost or refused, Raft's next request tells the same, and meets the cause.
	_ = t.NetworkTransport.AppendEntries(id, target, notice, new(raft.AppendEntriesResponse))
}

// Consumer returns the calls of other nodes, heartbeats included.
func (t *transport) Consumer() <-chan raft.RPC { return t.calls }

// relayCalls brings all calls but heartbeats to Raft's main loop, until Raft is closed.
func (t *transport) relayCalls() {
	for {
		select {
		case <-t.lifetime.Done():
			return
		case call := <-t.NetworkTransport.Consumer():
			if request, isAppend := call.Command.(*raft.AppendEntriesRequest); isAppend {
				boundCommit(request)
				t.skipApplied(request)
			}
			select {
			case <-t.lifetime.Done():
			case t.calls <- call:
			}
		}
	}
}

// boundCommit has the follower commit no further than the request shows the two logs to agree, as in
// figure 2 of Ongaro and Ousterhout, "In Search of an Understandable Consensus Algorithm" (2014).
// Raft would go by the end of the follower's log, where a former leader has entries that never committed.
func boundCommit(request *raft.AppendEntriesRequest) {
	lastCompared := request.PrevLogEntry + uint64(len(request.Entries))
	request.LeaderCommitIndex = min(request.LeaderCommitIndex, lastCompared)
}

// skipApplied spares Raft comparing entries that this node has applied, which every later leader has too.
// Raft looks for them in the log alone. If they came in a snapshot, it would refuse the request again and again.
func (t *transport) skipApplied(request *raft.AppendEntriesRequest) {
	r := t.raft.Load()
	if r == nil {
		return
	}
	applied := r.AppliedIndex()
	if request.PrevLogEntry > applied {
		return
	}
	request.PrevLogEntry = 0 // To Raft, this means that there is nothing to compare.
	request.Entries = slices.DeleteFunc(request.Entries, func(entry *raft.Log) bool { return entry.Index <= applied })
}

// SetHeartbeatHandler passes over Raft's handler, which changes the term beside the main loop.
//
// A leader that had been paused could then write an entry in its successor's term. Raft takes two
// entries of one index and term for the same, so that node would go on with another catalog.
// See https://github.com/hashicorp/raft/issues/695.
func (t *transport) SetHeartbeatHandler(func(raft.RPC)) {
	t.NetworkTransport.SetHeartbeatHandler(t.answerHeartbeat)
}

// answerHeartbeat answers at once, so that a follower's slow disk does not cost the leader its lease.
// The answer promises nothing about the log. Only the main loop acts on the heartbeat.
func (t *transport) answerHeartbeat(call raft.RPC) {
	answer := new(raft.AppendEntriesResponse)
	if r := t.raft.Load(); r != nil {
		answer.Term = r.CurrentTerm()
	}
	heartbeat, _ := call.Command.(*raft.AppendEntriesRequest) // Every heartbeat is of this type.
	answer.Success = heartbeat.Term >= answer.Term
	call.Respond(answer, nil)

	call.RespChan = make(chan raft.RPCResponse, 1) // The main loop's answer is dropped.
	select {
	case t.calls <- call:
	default: // The main loop is busy, and another heartbeat will follow.
	}
}

// AppendEntries sends nothing of a term that is over. Raft may have read the request's entries
// while the next leader was replacing them, and would send parts of two logs as one.
func (t *transport) AppendEntries(
	id raft.ServerID, target raft.ServerAddress,
	request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse,
) error {
	if r := t.raft.Load(); r != nil && r.CurrentTerm() != request.Term {
		return raft.ErrLeadershipLost
	}
	err := t.NetworkTransport.AppendEntries(id, target, request, response)
	if err != nil {
		t.awaitFollower(id, target, request.Term)
		return err
	}
	if response.Success {
		t.notices.accepted(id, target, request)
	}
	return nil
}

// InstallSnapshot, like AppendEntries, reports a failure only once the follower is back.
func (t *transport) InstallSnapshot(
	id raft.ServerID, target raft.ServerAddress,
	request *raft.InstallSnapshotRequest, response *raft.InstallSnapshotResponse, data io.Reader,
) error {
	err := t.NetworkTransport.InstallSnapshot(id, target, request, response, data)
	if err != nil {
		t.awaitFollower(id, target, request.Term)
	}
	return err
}

// awaitFollower keeps the leader from backing off from a follower that is down.
//
// Raft doubles its pause after each call that fails, up to 10 seconds, and nothing wakes it when
// the follower is back. So a call that fails returns only once the follower takes connections
// again. An outage then counts as one failure, however long it lasts.
func (t *transport) awaitFollower(id raft.ServerID, target raft.ServerAddress, term uint64) {
	const (
		pause       = 100 * time.Millisecond
		dialTimeout = time.Second
	)
	for t.isLeading(id, term) {
		conn, err := t.network.Dial(target, dialTimeout)
		if err == nil {
			_ = conn.Close() // Nothing was sent on it.
			return
		}
		sleep(t.lifetime, pause)
	}
}

// isLeading reports whether this node is still the leader of a term, and the follower still a member.
func (t *transport) isLeading(follower raft.ServerID, term uint64) bool {
	r := t.raft.Load()
	if r == nil || t.lifetime.Err() != nil || r.State() != raft.Leader || r.CurrentTerm() != term {
		return false
	}
	servers := r.GetConfiguration().Configuration().Servers
	return slices.ContainsFunc(servers, func(s raft.Server) bool { return s.ID == follower })
}

// sleep waits for a duration, or until ctx ends.
func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
