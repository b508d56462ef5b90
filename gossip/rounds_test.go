package gossip

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestRequestsShareOnlyARoundThatIsSentAfterThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		replies, results := make(chan error), make(chan error, 10)
		var sizes []int
		r := newRounds(0, func(keys []Key) error {
			sizes = append(sizes, len(keys))
			return <-replies
		})
		wait := func() { results <- r.join(t.Context(), []Key{keyOf(1)}) }
		go wait()
		synctest.Wait()
		for range 9 {
			go wait()
		}
		synctest.Wait()

		first, second := errors.New("first"), errors.New("second")
		replies <- first
		synctest.Wait()
		if len(results) != 1 || !errors.Is(<-results, first) {
			t.Fatal("the first round has answered a request that came after it was sent")
		}
		replies <- second
		for range 9 {
			if err := <-results; !errors.Is(err, second) {
				t.Errorf("a later request got %v", err)
			}
		}
		if !slices.Equal(sizes, []int{1, 9}) {
			t.Errorf("ten requests took rounds of %v", sizes)
		}
	})
}

func TestARoundThatHangsHoldsUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		defer close(release)
		var rounds atomic.Int64
		r := newRounds(0, func([]Key) error {
			if rounds.Add(1) == 1 {
				<-release
			}
			return nil
		})
		ctx, cancel := context.WithTimeout(t.Context(), maxRoundDelay/2)
		defer cancel()
		if err := r.join(ctx, nil); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("the request that gave up got %v", err)
		}
		if err := r.join(t.Context(), nil); err != nil {
			t.Errorf("the next request got %v", err)
		}
	})
}

func TestClientsThatComeBackAtOnceShareRoundsAndOneAloneNeverWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const roundTime = time.Millisecond
		var sizes []int
		r := newRounds(2, func(keys []Key) error {
			sizes = append(sizes, len(keys))
			time.Sleep(roundTime)
			return nil
		})
		send := func(times int, pause time.Duration) {
			for range times {
				time.Sleep(pause)
				check(r.join(t.Context(), []Key{keyOf(1)}))
			}
		}
		began := time.Now()
		send(3, 0)
		if took := time.Since(began); took != 3*roundTime {
			t.Errorf("three requests in a row took %v", took)
		}

		sizes = nil
		var clients sync.WaitGroup
		for i := range 4 {
			clients.Go(func() { send(4, time.Duration(i+1)*roundTime/10) })
		}
		clients.Wait()
		if want := []int{1, 4, 4, 4, 3}; !slices.Equal(sizes, want) {
			t.Errorf("the rounds had %v requests, want %v", sizes, want)
		}
	})
}
