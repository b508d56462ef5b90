package consensus

import (
	"io"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/raft"
)

// newOtherNode returns a transport through which a test plays another node's part.
func newOtherNode(t *testing.T) *raft.NetworkTransport {
	other := must(raft.NewTCPTransport("127.0.0.1:0", nil, 1, time.Minute, io.Discard))
	t.Cleanup(func() { check(other.Close()) })
	return other
}

func openLeader(t *testing.T) *Raft {
	r := open(t, new(sync.Map), new(testStorage))
	check(r.Bootstrap([]string{r.NodeID}))
	check(r.Found(t.Context()))
	return r
}

func sendHeartbeat(from *raft.NetworkTransport, to *Raft, term uint64) (answer raft.AppendEntriesResponse) {
	header := raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte("other"), Addr: []byte(from.LocalAddr())}
	heartbeat := &raft.AppendEntriesRequest{RPCHeader: header, Term: term}
	check(from.AppendEntries(raft.ServerID(to.NodeID), raft.ServerAddress(to.NodeID), heartbeat, &answer))
	return answer
}

// The new leader has another entry of that index and term, and Raft takes two such entries for the same.
func TestAFormerLeaderWritesNothingInItsSuccessorsTerm(t *testing.T) {
	r := openLeader(t)
	nextTerm := r.raft.CurrentTerm() + 1
	sendHeartbeat(newOtherNode(t), r, nextTerm)
	_ = r.raft.Barrier(0).Error() // It may come just before the node steps down, or after.

	awaitCondition(t, "the node has heard of the term", func() bool { return r.raft.CurrentTerm() >= nextTerm })
	for index := must(r.log.FirstIndex()); index <= must(r.log.LastIndex()); index++ {
		var entry raft.Log
		check(r.log.GetLog(index, &entry))
		if entry.Term == nextTerm {
			t.Errorf("entry %d has the term of another leader", index)
		}
	}
}

// Otherwise a slow disk at the followers would cost the leader its lease.
func TestHeartbeatsAreAnsweredWhileTheLogIsBusy(t *testing.T) {
	r := openLeader(t)
	other := newOtherNode(t)
	term := r.raft.CurrentTerm()
	r.log.replacing.Lock()
	defer r.log.replacing.Unlock()

	// The first has Raft store a new term, which waits for the lock.
	for range 5 {
		if answer := sendHeartbeat(other, r, term+1); !answer.Success {
			t.Errorf("a later leader is answered %+v", answer)
		}
	}
}

func TestTheHeartbeatOfAnEarlierTermIsRefused(t *testing.T) {
	r := openLeader(t)
	term := r.raft.CurrentTerm()
	if answer := sendHeartbeat(newOtherNode(t), r, term-1); answer.Success || answer.Term != term {
		t.Errorf("in term %d, an earlier leader is answered %+v", term, answer)
	}
}

func TestAFollowerIsToldToCommitOnlyWhatWasCompared(t *testing.T) {
	r := openLeader(t)
	follower := newOtherNode(t)
	cases := []struct {
		entries         []*raft.Log
		committed, want uint64
	}{
		{entries: nil, committed: 9, want: 5},
		{entries: []*raft.Log{{Index: 6}, {Index: 7}}, committed: 9, want: 7},
		{entries: []*raft.Log{{Index: 6}, {Index: 7}}, committed: 4, want: 4},
	}
	for _, c := range cases {
		told := make(chan uint64, 1)
		go func() {
			call := <-follower.Consumer()
			told <- call.Command.(*raft.AppendEntriesRequest).LeaderCommitIndex
			call.Respond(new(raft.AppendEntriesResponse), nil)
		}()
		request := &raft.AppendEntriesRequest{Term: 2, PrevLogEntry: 5, Entries: c.entries, LeaderCommitIndex: c.committed}
		check(r.transport.AppendEntries("follower", follower.LocalAddr(), request, new(raft.AppendEntriesResponse)))
		if got := <-told; got != c.want {
			t.Errorf("with %d entries after 5, and %d committed: told %d, want %d", len(c.entries), c.committed, got, c.want)
		}
	}
}
