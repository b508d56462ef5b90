package consensus

import (
	"sync"

	"github.com/hashicorp/raft"
)

// commitNotices tell followers at once that their entries have committed. Raft itself does so
// only with the next entry, or 50 ms later, and a change is not answered until followers have applied it.
//
// A notice is an AppendEntries without entries, such as Raft sends too. It is safe whenever
// it arrives, since it names an entry that the follower must have, and commits no further.
type commitNotices struct {
	// commitIndex returns the commit index, or 0 unless this node leads in a term.
	commitIndex func(term uint64) uint64
	send        func(raft.ServerID, raft.ServerAddress, *raft.AppendEntriesRequest)
	senders     sync.WaitGroup

	// mu guards followers, and all their fields.
	mu        sync.Mutex
	followers map[raft.ServerID]*noticedFollower
}

// A noticedFollower is what the leader knows of one follower's log.
type noticedFollower struct {
	address raft.ServerAddress
	// notice names the last entry that the follower has taken, and the last commit that it was told of.
	notice    raft.AppendEntriesRequest
	isSending bool
}

// accepted notes that a follower has stored the entries of a request.
func (n *commitNotices) accepted(id raft.ServerID, address raft.ServerAddress, request *raft.AppendEntriesRequest) {
	if len(request.Entries) == 0 {
		return
	}
	last := request.Entries[len(request.Entries)-1]
	notice := *request
	notice.Entries = nil
	notice.PrevLogEntry = last.Index
	notice.PrevLogTerm = last.Term

	n.mu.Lock()
	defer n.mu.Unlock()
	follower := n.followers[id]
	if follower == nil {
		follower = new(noticedFollower)
		n.followers[id] = follower
	}
	follower.address = address
	follower.notice = notice
	n.sendIfDue(id, follower)
}

// committed is called when the commit index has risen.
func (n *commitNotices) committed() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for id, follower := range n.followers {
		n.sendIfDue(id, follower)
	}
}

// sendIfDue sends a follower a notice, if it has entries that it does not know to have committed. The caller holds mu.
func (n *commitNotices) sendIfDue(id raft.ServerID, follower *noticedFollower) {
	commit := min(n.commitIndex(follower.notice.Term), follower.notice.PrevLogEntry)
	if follower.isSending || commit <= follower.notice.LeaderCommitIndex {
		return
	}
	follower.isSending = true
	follower.notice.LeaderCommitIndex = commit
	address := follower.address
	notice := follower.notice

	n.senders.Go(func() {
		n.send(id, address, &notice)
		n.mu.Lock()
		defer n.mu.Unlock()
		follower.isSending = false
		n.sendIfDue(id, follower)
	})
}

// A noticingFSM sends the notices before it applies entries, so that all nodes store their catalogs at the same time.
type noticingFSM struct {
	fsm
	notices *commitNotices
}

func (f noticingFSM) ApplyBatch(entries []*raft.Log) []any {
	f.notices.committed()
	return f.fsm.ApplyBatch(entries)
}
