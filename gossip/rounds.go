package gossip

import (
	"context"
	"runtime"
	"sync"
	"time"
)

// maxRoundDelay is how long a round waits for an earlier one to end. Meanwhile more requests
// join it. The wait has a limit, so that a round that hangs does not add its timeout to the next.
const maxRoundDelay = 20 * time.Millisecond

// rounds gathers the items of many requests, and makes one round trip to a majority for each gathering.
//
// A round is sent after all its requests have joined it. So it shows each of them every change
// that was answered before that request arrived, as a round trip of its own would.
type rounds[Item Key | Record] struct {
	// send makes a round trip. It must end by itself.
	send func([]Item) error
	// patience is how long a round may wait for more requests, as a multiple of the time that the last one took.
	patience int
	// turn has an element while a round that was sent in its turn is under way.
	turn chan struct{}

	// mu guards the rest, and next's items, requests and filled.
	mu sync.Mutex
	// next is the round that new requests join, because it has not been sent yet. It is nil if there is none.
	next *round[Item]
	// Until the time expectedBy, a round waits for the expected number of requests.
	expected   int
	expectedBy time.Time
}

// A round is one round trip. Its err may be read once done is closed.
type round[Item Key | Record] struct {
	items    []Item
	requests int
	// filled, if not nil, is closed once the round has the expected number of requests.
	filled chan struct{}

	done chan struct{}
	err  error
}

func newRounds[Item Key | Record](patience int, send func([]Item) error) *rounds[Item] {
	return &rounds[Item]{send: send, patience: patience, turn: make(chan struct{}, 1)}
}

// join returns the result of a round trip with the items, which began after the call.
func (r *rounds[Item]) join(ctx context.Context, items []Item) error {
	r.mu.Lock()
	if r.next == nil {
		r.next = &round[Item]{done: make(chan struct{})}
		go r.run(r.next)
	}
	joined := r.next
	joined.items = append(joined.items, items...)
	joined.requests++
	if joined.filled != nil && joined.requests >= r.expected {
		close(joined.filled)
		joined.filled = nil
	}
	r.mu.Unlock()

	select {
	case <-joined.done:
		return joined.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// run waits for a round's turn, closes it to new requests, and sends it.
func (r *rounds[Item]) run(next *round[Item]) {
	defer close(next.done)
	select {
	case r.turn <- struct{}{}:
		defer func() { <-r.turn }()
		r.awaitExpected(next)
	case <-time.After(maxRoundDelay):
	}

	runtime.Gosched() // Requests that are ready to run get to join.
	r.mu.Lock()
	r.next = nil
	r.mu.Unlock()

	began := time.Now()
	next.err = r.send(next.items)
	r.expect(next.requests, time.Since(began))
}

// expect has the next round wait for as many requests as wait now, and as have just been answered. Those mostly
// come back at once. Without them the clients would split into small groups, each with syncs of its own.
// A client that is alone is the one request expected, and never waits.
func (r *rounds[Item]) expect(answered int, took time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.expected = answered
	if r.next != nil {
		r.expected += r.next.requests
	}
	r.expectedBy = time.Now().Add(min(time.Duration(r.patience)*took, maxRoundDelay))
}

func (r *rounds[Item]) awaitExpected(next *round[Item]) {
	r.mu.Lock()
	left := time.Until(r.expectedBy)
	if left <= 0 || next.requests >= r.expected {
		r.mu.Unlock()
		return
	}
	filled := make(chan struct{})
	next.filled = filled
	r.mu.Unlock()

	select {
	case <-filled:
	case <-time.After(left):
	}
}
