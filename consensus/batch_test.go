package consensus

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/hashicorp/raft"
	"pgregory.net/rapid"
)

func TestABatchGivesWhatItsCommandsGiveOneByOne(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		entries := slices.DeleteFunc(drawLog(t).entries, func(entry *raft.Log) bool { return entry.Type != raft.LogCommand })
		single := must(LoadCatalog(new(testStorage)))
		want := fsm{single}.ApplyBatch(entries)

		var commands []Command
		for _, entry := range entries {
			commands = append(commands, *must(decodeCommand(entry.Data)))
		}
		batched := must(LoadCatalog(new(testStorage)))
		answer := fsm{batched}.Apply(&raft.Log{Index: single.Version().Index, Data: mustEncode(&Command{Batch: &commands})})

		got := make([]any, len(commands))
		for i, refusal := range answer.([]Refusal) {
			if refusal.Reason != "" {
				got[i] = &refusal
			}
		}
		requireSameAnswers(t, got, want)
		requireSameCatalog(t, batched, single)
	})
}

// A heldFollower holds back its first call to the leader, so that later commands gather behind it.
type heldFollower struct {
	*Raft
	t       *testing.T
	release func()
	// calls counts the calls to the leader. Only the batcher's goroutine changes it.
	calls    int
	proposed sync.WaitGroup
}

// openHeldFollower returns once the first call is held. The second call, which has the batch, meets a fault.
func openHeldFollower(t *testing.T, fault forwardFault) *heldFollower {
	held, released := make(chan struct{}), make(chan struct{})
	f := &heldFollower{Raft: openFollower(t), t: t, release: func() { close(released) }}
	f.Network = faultyNetwork{f.Network, func(deliver func() (*Outcome, error)) (*Outcome, error) {
		f.calls++
		switch f.calls {
		case 1:
			close(held)
			<-released
		case 2:
			return fault(deliver)
		}
		return deliver()
	}}
	f.proposed.Go(func() { check(f.Propose(t.Context(), create("first"))) })
	<-held
	return f
}

func (f *heldFollower) waiting() int {
	f.batcher.mu.Lock()
	defer f.batcher.mu.Unlock()
	return len(f.batcher.waiting)
}

// queue proposes a command, and returns once that waits. The error is set when proposed is done.
func (f *heldFollower) queue(ctx context.Context, c Command) *error {
	before := f.waiting()
	err := new(error)
	f.proposed.Go(func() { *err = f.Propose(ctx, c) })
	awaitCondition(f.t, "the command waits", func() bool { return f.waiting() > before })
	return err
}

func noFault(deliver func() (*Outcome, error)) (*Outcome, error) { return deliver() }

func TestCommandsThatWaitTogetherShareAnEntryAndKeepTheirOutcomes(t *testing.T) {
	f := openHeldFollower(t, noFault)
	before := f.Catalog.Version().Index
	made := f.queue(t.Context(), create("a"))
	madeAgain := f.queue(t.Context(), create("a"))
	dropped := f.queue(t.Context(), Command{Drop: &Drop{Name: "first"}})

	f.release()
	f.proposed.Wait()

	wantPrinted(t, "the errors", []error{*made, *madeAgain, *dropped}, `[<nil> set "a" exists already <nil>]`)
	wantPrinted(t, "the calls and the entries", fmt.Sprint(f.calls, f.Catalog.Version().Index-before), "2 2")
	wantPrinted(t, "the sets", namesOf(f.Catalog.SetsMatching("*")), "[a]")
}

func TestTheCommandsOfABatchThatFailsApplyOnce(t *testing.T) {
	for name, fault := range map[string]forwardFault{"not sent": notSent, "no leader": notLeader, "answer lost": answerLost} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := openHeldFollower(t, fault)
			a := f.queue(t.Context(), create("a"))
			b := f.queue(t.Context(), create("b"))

			f.release()
			f.proposed.Wait()

			wantPrinted(t, "the errors", []error{*a, *b}, "[<nil> <nil>]")
			wantPrinted(t, "the last id given", f.Catalog.Site().LastSet, "3")
		})
	}
}

func TestACommandThatIsGivenUpWhileItWaitsIsNeverSent(t *testing.T) {
	f := openHeldFollower(t, noFault)
	ctx, cancel := context.WithCancel(t.Context())
	abandoned := f.queue(ctx, create("a"))
	cancel()
	awaitCondition(t, "the command has left", func() bool { return f.waiting() == 0 })

	f.release()
	f.proposed.Wait()

	if !errors.Is(*abandoned, ErrNoLeader) || f.Catalog.SetCount() != 1 {
		t.Errorf("the error is %v, and there are %d sets", *abandoned, f.Catalog.SetCount())
	}
}

func TestABatchGoesOnWhenOneOfItsSendersGivesUp(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	abandoned := make(chan error, 1)
	var abandonedErr error
	f := openHeldFollower(t, func(deliver func() (*Outcome, error)) (*Outcome, error) {
		cancel()
		abandonedErr = <-abandoned
		return deliver()
	})
	go func() { abandoned <- f.Propose(ctx, create("a")) }()
	awaitCondition(t, "the command waits", func() bool { return f.waiting() == 1 })
	kept := f.queue(t.Context(), create("b"))

	f.release()
	f.proposed.Wait()

	if !errors.Is(abandonedErr, ErrOutcomeUnknown) || *kept != nil {
		t.Errorf("the errors are %v and %v", abandonedErr, *kept)
	}
}

func TestOlderNodesAreSentNoBatch(t *testing.T) {
	r := openLeader(t)
	before := r.Catalog.Version().Index
	var proposed sync.WaitGroup
	for i := range 20 {
		proposed.Go(func() { check(r.Propose(t.Context(), create(fmt.Sprint("set", i)))) })
	}
	proposed.Wait()

	wantPrinted(t, "the entries", r.Catalog.Version().Index-before, "20")
}
