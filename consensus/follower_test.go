package consensus

import (
	"bytes"
	"errors"
	"sync"
	"testing"

	"github.com/hashicorp/raft"
)

// A followerTest has one real node, and the test sends it what the others would.
type followerTest struct {
	t     *testing.T
	other *raft.NetworkTransport
	node  *Raft
}

func newFollowerTest(t *testing.T) followerTest {
	return followerTest{t, newOtherNode(t), open(t, new(sync.Map), new(testStorage))}
}

func headerOf(node string) raft.RPCHeader {
	return raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(node), Addr: []byte(node)}
}

// An appendRequest is so many entries of a term, which follow on from an entry.
type appendRequest struct {
	term, after, afterTerm, entries, committed uint64
}

func (s followerTest) isAccepted(a appendRequest) bool {
	request := &raft.AppendEntriesRequest{
		RPCHeader:         headerOf("leader"),
		Term:              a.term,
		PrevLogEntry:      a.after,
		PrevLogTerm:       a.afterTerm,
		LeaderCommitIndex: a.committed,
	}
	for i := range a.entries {
		request.Entries = append(request.Entries, &raft.Log{Index: a.after + 1 + i, Term: a.term, Type: raft.LogNoop})
	}
	var answer raft.AppendEntriesResponse
	to := serverOf(s.node.NodeID)
	check(s.other.AppendEntries(to.ID, to.Address, request, &answer))
	return answer.Success
}

func (s followerTest) appendEntries(a appendRequest) {
	s.t.Helper()
	if !s.isAccepted(a) {
		s.t.Fatalf("the follower refuses %+v", a)
	}
}

func (s followerTest) installSnapshot(term, index uint64) {
	s.t.Helper()
	content := mustEncode(&snapshotFile{Version: snapshotVersion})
	members := raft.Configuration{Servers: []raft.Server{{ID: "leader", Address: "leader"}}}
	request := &raft.InstallSnapshotRequest{
		RPCHeader:          headerOf("leader"),
		SnapshotVersion:    raft.SnapshotVersionMax,
		Term:               term,
		LastLogIndex:       index,
		LastLogTerm:        term,
		Size:               int64(len(content)),
		Configuration:      raft.EncodeConfiguration(members),
		ConfigurationIndex: 1,
	}
	var answer raft.InstallSnapshotResponse
	to := serverOf(s.node.NodeID)
	check(s.other.InstallSnapshot(to.ID, to.Address, request, &answer, bytes.NewReader(content)))
	if !answer.Success {
		s.t.Fatalf("the follower refuses the snapshot at %d", index)
	}
}

func (s followerTest) wantCommitted(want uint64) {
	s.t.Helper()
	if got := s.node.raft.CommitIndex(); got != want {
		s.t.Errorf("the follower has committed %d entries, want %d", got, want)
	}
}

func TestAFollowerCommitsOnlyWhatWasCompared(t *testing.T) {
	s := newFollowerTest(t)
	s.appendEntries(appendRequest{term: 1, entries: 9, committed: 3})

	// The next leader has other entries from 6 on.
	s.appendEntries(appendRequest{term: 2, after: 5, afterTerm: 1, committed: 8})
	s.wantCommitted(5)
	s.appendEntries(appendRequest{term: 2, after: 5, afterTerm: 1, entries: 2, committed: 8})
	s.wantCommitted(7)
}

func TestAFollowerRefusesEntriesThatDoNotFollowOn(t *testing.T) {
	s := newFollowerTest(t)
	s.appendEntries(appendRequest{term: 1, entries: 9, committed: 3})
	if s.isAccepted(appendRequest{term: 3, after: 4, afterTerm: 2, entries: 1}) {
		t.Error("the follower takes entries after one of another term")
	}
}

func TestEntriesAfterASnapshotMayComeTwice(t *testing.T) {
	s := newFollowerTest(t)
	s.installSnapshot(2, 100)
	s.appendEntries(appendRequest{term: 2, after: 100, afterTerm: 2, entries: 5, committed: 103})
	s.appendEntries(appendRequest{term: 2, after: 100, afterTerm: 2, entries: 9, committed: 109})
	s.wantCommitted(109)
}

func TestASnapshotReplacesEntriesThatNeverCommitted(t *testing.T) {
	for _, index := range []uint64{15, 20, 21} {
		s := newFollowerTest(t)
		// The follower keeps only its last two entries after a snapshot, which here are among the wrong ones.
		s.appendEntries(appendRequest{term: 1, entries: 20, committed: 9})
		s.installSnapshot(2, index)
		s.appendEntries(appendRequest{term: 2, after: index, afterTerm: 2, entries: 3, committed: index + 3})
		s.wantCommitted(index + 3)
		first, last := must(s.node.log.FirstIndex()), must(s.node.log.LastIndex())
		if first != index+1 || last != index+3 {
			t.Errorf("after a snapshot at %d and 3 entries, the log goes from %d to %d", index, first, last)
		}
	}
}

func TestALogWithAGapDoesNotLeadToASnapshot(t *testing.T) {
	log := newFollowerTest(t).node.log
	check(log.StoreLogs([]*raft.Log{{Index: 1, Term: 1}, {Index: 2, Term: 1}, {Index: 10, Term: 2}}))
	cases := []struct {
		index, term uint64
		want        bool
	}{{2, 1, true}, {2, 2, false}, {5, 1, false}, {10, 2, false}}
	for _, c := range cases {
		if got := must(log.leadsTo(c.index, c.term)); got != c.want {
			t.Errorf("leadsTo(%d, %d) is %v", c.index, c.term, got)
		}
	}
}

// Raft stores a vote's term, and then its candidate. A crash may come between the two.
func TestHalfAVoteIsNoVoteForAnEarlierCandidate(t *testing.T) {
	s := newFollowerTest(t)
	check(s.node.log.SetUint64([]byte("LastVoteTerm"), 1))
	check(s.node.log.Set([]byte("LastVoteCand"), []byte("behind")))
	s.appendEntries(appendRequest{term: 2, entries: 20, committed: 20})
	check(s.node.log.SetUint64([]byte("LastVoteTerm"), 3))

	request := &raft.RequestVoteRequest{
		RPCHeader:          headerOf("behind"),
		Term:               3,
		LastLogIndex:       1,
		LastLogTerm:        1,
		LeadershipTransfer: true,
	}
	var answer raft.RequestVoteResponse
	to := serverOf(s.node.NodeID)
	check(s.other.RequestVote(to.ID, to.Address, request, &answer))
	if answer.Granted {
		t.Error("a candidate that lacks committed entries gets the vote")
	}
}

func TestAChangeOfMembersThatIsNotStoredStopsTheNode(t *testing.T) {
	catalog := must(LoadCatalog(new(testStorage)))
	log := &watchedLog{LogStore: fullLog{raft.NewInmemStore()}, catalog: catalog}
	err := log.StoreLogs([]*raft.Log{{Index: 1, Type: raft.LogConfiguration}})
	if err == nil || !errors.Is(catalog.Await(t.Context(), 0), errFull) {
		t.Errorf("the write gives %v, and the node goes on", err)
	}
}
