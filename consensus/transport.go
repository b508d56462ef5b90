package consensus

import (
	"context"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
)

// A patientTransport keeps the leader from backing off from a follower that is down.
//
// Raft doubles its pause after each call that fails, up to 10 seconds, and nothing wakes it when
// the follower is back. So a call that fails here returns only once the follower takes connections
// again. An outage then counts as one failure, however long it lasts.
type patientTransport struct {
	*raft.NetworkTransport
	network raft.StreamLayer
	life    context.Context
	// raft is nil until that has started.
	raft atomic.Pointer[raft.Raft]
}

func (t *patientTransport) AppendEntries(id raft.ServerID, target raft.ServerAddress, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) error {
	err := t.NetworkTransport.AppendEntries(id, target, request, response)
	if err != nil {
		t.awaitReturn(id, target, request.Term)
	}
	return err
}

func (t *patientTransport) InstallSnapshot(id raft.ServerID, target raft.ServerAddress, request *raft.InstallSnapshotRequest, response *raft.InstallSnapshotResponse, data io.Reader) error {
	err := t.NetworkTransport.InstallSnapshot(id, target, request, response, data)
	if err != nil {
		t.awaitReturn(id, target, request.Term)
	}
	return err
}

func (t *patientTransport) awaitReturn(id raft.ServerID, target raft.ServerAddress, term uint64) {
	const pause, dialTimeout = 100 * time.Millisecond, time.Second
	for t.leads(id, term) {
		conn, err := t.network.Dial(target, dialTimeout)
		if err == nil {
			_ = conn.Close() // Nothing was sent on it.
			return
		}
		sleep(t.life, pause)
	}
}

// leads reports whether this node is still the leader of a term, with a follower.
func (t *patientTransport) leads(follower raft.ServerID, term uint64) bool {
	r := t.raft.Load()
	if r == nil || t.life.Err() != nil || r.State() != raft.Leader || r.CurrentTerm() != term {
		return false
	}
	return slices.ContainsFunc(r.GetConfiguration().Configuration().Servers, func(s raft.Server) bool { return s.ID == follower })
}

// sleep ends early if ctx does.
func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
