package gossip

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// wantNoQuorum checks that an error is a QuorumError with just the given failures, in any order.
func wantNoQuorum(t *testing.T, err error, failures ...string) {
	t.Helper()
	quorumErr, isQuorumErr := errors.AsType[*QuorumError](err)
	if !isQuorumErr {
		t.Fatalf("the error is %v, want a QuorumError", err)
	}
	if got := slices.Sorted(slices.Values(quorumErr.Failures)); !slices.Equal(got, failures) {
		t.Errorf("the failures are %q, want %q", got, failures)
	}
}

func TestOneVoterOfThreeIsNoQuorum(t *testing.T) {
	a := newTestSite().open(t, "a")
	failures := []string{"node b: it is down", "node c: it is down"}

	wantNoQuorum(t, a.WriteQuorum(t.Context(), entriesOf(1, 1)), failures...)
	wantNoQuorum(t, a.Refresh(t.Context(), nil), failures...)
	wantNoQuorum(t, a.RefreshAll(t.Context()), failures...)
	wantNoQuorum(t, a.Settle(t.Context()), failures...)

	// The write that failed may still spread, and a local one needs no quorum.
	check(a.WriteLocal(entriesOf(1, 2)))
	wantTokens(t, a, 1, 1, 2)
}

func TestHalfOfTheVotersIsNoQuorumEvenWithNonVoters(t *testing.T) {
	site := newTestSite()
	site.setVoters("a", "b", "c", "d")
	site.setNonVoters("x")
	a := site.open(t, "a")
	site.open(t, "b")
	site.open(t, "x")

	wantNoQuorum(t, a.WriteQuorum(t.Context(), entriesOf(1, 1)), "node c: it is down", "node d: it is down")
}

func TestANodeOutsideASiteHasNoQuorum(t *testing.T) {
	site := newTestSite()
	site.setVoters()

	err := site.open(t, "a").Refresh(t.Context(), nil)

	if want := "this node is not part of a site yet"; err == nil || err.Error() != want {
		t.Errorf("the error is %v, want %q", err, want)
	}
}

func TestAQuorumReadSeesAWriteToAnotherMajority(t *testing.T) {
	site := newTestSite()
	a := site.open(t, "a")
	site.open(t, "b")
	check(a.WriteQuorum(t.Context(), entriesOf(1, 1)))
	a.Close() // This ends its push to c.

	site.disconnect("a")
	c := site.open(t, "c")
	check(c.Refresh(t.Context(), []Key{keyOf(1)}))

	wantTokens(t, c, 1, 1)
}

// The first attempt left the bits at this node alone, so having them proves nothing.
func TestARepeatedWriteIsPushedAgain(t *testing.T) {
	site := newTestSite()
	a := site.open(t, "a")
	wantNoQuorum(t, a.WriteQuorum(t.Context(), entriesOf(1, 1)), "node b: it is down", "node c: it is down")

	b := site.open(t, "b")
	check(a.WriteQuorum(t.Context(), entriesOf(1, 1)))

	wantTokens(t, b, 1, 1)
}

func TestAWriteCountsOnlyDisksThatStoredIt(t *testing.T) {
	site := newTestSite()
	failing := newTestDisk()
	failing.failing.Store(true)
	a := site.openWithDisk(t, "a", failing)
	site.open(t, "b")

	err := a.WriteQuorum(t.Context(), entriesOf(1, 1))
	wantNoQuorum(t, err, "node a: store sketches: the disk fails", "node c: it is down")

	site.open(t, "c")
	wantError(t, a.WriteQuorum(t.Context(), entriesOf(1, 1)), nil)
}

func TestWritesReachEveryNodeInTheBackground(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		site := newTestSite()
		site.setNonVoters("x")
		nodes := []*Replica{site.open(t, "a"), site.open(t, "b"), site.open(t, "c"), site.open(t, "x")}

		check(nodes[0].WriteQuorum(t.Context(), entriesOf(1, 1)))
		check(nodes[0].WriteLocal(entriesOf(1, 2)))
		synctest.Wait()

		for _, r := range nodes {
			wantTokens(t, r, 1, 1, 2)
		}
	})
}

func TestASiteOfOneNeedsNoOtherNode(t *testing.T) {
	site := newTestSite()
	site.setVoters("a")
	a := site.open(t, "a")

	check(a.WriteQuorum(t.Context(), entriesOf(1, 1)))
	check(a.Refresh(t.Context(), []Key{keyOf(1)}))

	wantTokens(t, a, 1, 1)
	if !a.IsAlone() {
		t.Error("the only node is not alone")
	}
	site.setNonVoters("x")
	if a.IsAlone() {
		t.Error("a node with a non-voter is alone")
	}
}

func TestAWriteToADroppedSetIsStale(t *testing.T) {
	for _, voters := range [][]string{{"a"}, {"a", "b", "c"}} {
		site := newTestSite()
		site.setVoters(voters...)
		a := site.open(t, "a")
		site.open(t, "b")
		site.drop(1)

		wantError(t, a.WriteQuorum(t.Context(), entriesOf(1, 1)), ErrStale)
		if len(a.All()) != 0 {
			t.Errorf("with the voters %v, the bits were stored", voters)
		}
	}
}

func TestAWriteStartsAgainWhenTheVotersChange(t *testing.T) {
	site := newTestSite()
	changeVoters := sync.OnceFunc(func() { site.setVoters("a", "b", "c", "d") })
	site.onReply = func(string, any, *Reply) { changeVoters() }
	a := site.open(t, "a")
	site.open(t, "b")

	// The nodes a and b were a majority when the write began, and are none by its end.
	err := a.WriteQuorum(t.Context(), entriesOf(1, 1))

	wantNoQuorum(t, err, "node c: it is down", "node d: it is down")
}

func TestNeitherSideOfACallActsOnAnOlderCatalog(t *testing.T) {
	site := newTestSite()
	site.onReply = func(_ string, _ any, reply *Reply) { reply.Index = 1 }
	a := site.open(t, "a")
	site.open(t, "b")

	_, err := a.ServePush(t.Context(), &PushRequest{Index: 1, Records: encode(entriesOf(1, 1))})
	wantError(t, err, errBehind)
	wantTokens(t, a, 1)

	wantNoQuorum(t, a.Refresh(t.Context(), nil), "node b: "+errBehind.Error(), "node c: it is down")
}

// hangReplies holds up every reply of a node until the test ends.
func hangReplies(t *testing.T, site *testSite, hanging string) {
	site.onReply = func(node string, _ any, _ *Reply) {
		if node == hanging {
			<-t.Context().Done()
		}
	}
}

func TestARequestThatWaitsEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		site := newTestSite()
		hangReplies(t, site, "b")
		a := site.open(t, "a")
		site.open(t, "b")
		ctx, cancel := context.WithTimeout(t.Context(), callTimeout/2)
		defer cancel()

		wantError(t, a.WriteQuorum(ctx, entriesOf(1, 1)), context.DeadlineExceeded)
	})
}

func TestANodeThatHangsHoldsUpOnlySoManyCalls(t *testing.T) {
	site := newTestSite()
	hangReplies(t, site, "c")
	a := site.open(t, "a")
	site.open(t, "b")
	site.open(t, "c")
	for range maxInFlight {
		check(a.WriteQuorum(t.Context(), nil))
	}

	site.disconnect("b")

	err := a.Refresh(t.Context(), nil)
	wantNoQuorum(t, err, "node b: it is down", "node c: too many calls to it are still unanswered")
}

func TestADamagedNodeCountsInNoReadOfSketches(t *testing.T) {
	site := newTestSite()
	a := site.open(t, "a")
	b := site.openWithDisk(t, "b", newDamagedDisk())

	for _, reader := range []*Replica{a, b} {
		failures := []string{"node b: " + ErrDamaged.Error(), "node c: it is down"}
		wantNoQuorum(t, reader.Refresh(t.Context(), []Key{keyOf(1)}), failures...)
		wantNoQuorum(t, reader.RefreshAll(t.Context()), failures...)

		// Its catalog is intact, and what it stores from now on is safe.
		wantError(t, reader.Refresh(t.Context(), nil), nil)
		wantError(t, reader.WriteQuorum(t.Context(), entriesOf(1, 1)), nil)
	}
}

func TestSettlingBringsEarlierWritesToAMajorityOfTheNewVoters(t *testing.T) {
	site := newTestSite()
	a := site.open(t, "a")
	b := site.open(t, "b")
	d := site.open(t, "d")
	// The write is on a majority of the old voters: b, and c which is down by now.
	storeAt(b, entriesOf(1, 1)...)

	site.setVoters("a", "b", "c", "d")
	check(a.Settle(t.Context()))

	for _, r := range []*Replica{a, b, d} {
		wantTokens(t, r, 1, 1)
	}
}

func TestALargeWriteAndALargeReadTakeSeveralMessages(t *testing.T) {
	site := newTestSite()
	site.onReply = func(_ string, request any, reply *Reply) {
		push, isPush := request.(*PushRequest)
		if isPush && len(push.Records) > 2 || len(reply.Records) > 2 {
			t.Error("a message goes on after it has reached its limit")
		}
	}
	a := site.open(t, "a")
	b := site.open(t, "b")
	entries, keys := largeBlobs(3)
	check(a.WriteQuorum(t.Context(), entries))
	a.Close() // This ends its push to c.

	site.disconnect("a")
	c := site.open(t, "c")
	check(c.Refresh(t.Context(), keys))

	if b.Root() != a.Root() || c.Root() != a.Root() {
		t.Errorf("of 3 blobs, %d were written and %d read", len(b.All()), len(c.All()))
	}
}

// largeBlobs returns entries of which two fill a message, and their keys.
func largeBlobs(count int) (entries []Entry, keys []Key) {
	for i := range count {
		entry := blobEntry(string(make([]byte, maxMessageBytes/2+i)))
		entries = append(entries, entry)
		keys = append(keys, entry.Key)
	}
	return entries, keys
}

// The node may be repaired before its last reply, which does not make up for what the earlier ones left out.
func TestDamageInAnyReplyOfAReadCounts(t *testing.T) {
	entries, keys := largeBlobs(3)
	for name, read := range map[string]func(*Replica) error{
		"some keys": func(r *Replica) error { return r.Refresh(t.Context(), keys) },
		"every key": func(r *Replica) error { return r.RefreshAll(t.Context()) },
	} {
		t.Run(name, func(t *testing.T) {
			site := newTestSite()
			pulls := 0
			site.onReply = func(_ string, request any, reply *Reply) {
				if _, isPull := request.(*PullRequest); isPull {
					pulls++
					reply.Damaged = pulls == 1
				}
			}
			storeAt(site.open(t, "b"), entries...)

			wantNoQuorum(t, read(site.open(t, "a")), "node b: "+ErrDamaged.Error(), "node c: it is down")
		})
	}
}

func TestABarrierAsksOneOtherVoterAndMovesOnFromOneThatHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		site := newTestSite()
		var mu sync.Mutex
		var asked []string
		delays := map[string]time.Duration{"c": time.Millisecond}
		site.onReply = func(node string, _ any, _ *Reply) {
			mu.Lock()
			asked = append(asked, node)
			delay := delays[node]
			mu.Unlock()
			time.Sleep(delay)
		}
		a := site.open(t, "a")
		site.open(t, "b")
		site.open(t, "c")
		wantBarrier := func(took time.Duration, nodes ...string) {
			t.Helper()
			began := time.Now()
			check(a.Refresh(t.Context(), nil))
			got := time.Since(began)
			time.Sleep(time.Minute)

			mu.Lock()
			defer mu.Unlock()
			slices.Sort(asked)
			if got != took || !slices.Equal(asked, nodes) {
				t.Errorf("the barrier took %v and asked %v, want %v and %v", got, asked, took, nodes)
			}
			asked = nil
		}

		wantBarrier(0, "b", "c")
		wantBarrier(0, "b")
		delays["b"] = time.Second
		wantBarrier(hedgeDelay+time.Millisecond, "b", "c")
		wantBarrier(time.Millisecond, "c")
		site.disconnect("c")
		wantBarrier(time.Second, "b")
	})
}
