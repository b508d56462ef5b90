package consensus

import (
	"fmt"
	"testing"

	"github.com/hashicorp/raft"
)

func TestAFollowerIsToldOfCommitsOnlyAsFarAsItsLogIsKnownToAgree(t *testing.T) {
	var leadsIn, commit uint64
	var sent []string
	notices := &commitNotices{
		followers: make(map[raft.ServerID]*noticedFollower),
		commitIndex: func(term uint64) uint64 {
			if term != leadsIn {
				return 0
			}
			return commit
		},
		send: func(_ raft.ServerID, _ raft.ServerAddress, n *raft.AppendEntriesRequest) {
			sent = append(sent, fmt.Sprintf("term %d, after %d of term %d, commit %d", n.Term, n.PrevLogEntry, n.PrevLogTerm, n.LeaderCommitIndex))
		},
	}
	accept := func(last, told uint64) {
		entries := []*raft.Log{{Index: last, Term: 1}}
		notices.accepted("f", "f", &raft.AppendEntriesRequest{Term: 2, Entries: entries, LeaderCommitIndex: told})
	}
	wantSent := func(what, want string) {
		t.Helper()
		notices.senders.Wait()
		wantPrinted(t, what, sent, want)
		sent = nil
	}

	leadsIn, commit = 2, 4
	accept(5, 4)
	wantSent("before the commit", "[]")

	commit = 7
	notices.committed()
	wantSent("after a commit beyond its log", "[term 2, after 5 of term 1, commit 5]")
	notices.committed()
	wantSent("with nothing new", "[]")

	accept(7, 4)
	wantSent("once it has entries that have committed", "[term 2, after 7 of term 1, commit 7]")

	accept(8, 7)
	leadsIn, commit = 3, 8
	notices.committed()
	wantSent("in a later term", "[]")
}
