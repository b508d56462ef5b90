package httpapi

import (
	"bytes"
	"context"
	"crypto/rand"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/site"
)

const (
	// maxJobs counts finished jobs too, of which the oldest make room.
	maxJobs    = 32
	maxJobTime = time.Hour
)

// jobs are the long queries of one node. They do not outlive it.
type jobs struct {
	mu      sync.Mutex
	byID    map[string]*job
	running sync.WaitGroup
}

type job struct {
	api.Job // guarded by the mutex of jobs
	owner   string
	stop    context.CancelFunc
	done    chan struct{}
}

func newJobs() *jobs { return &jobs{byID: make(map[string]*job)} }

func (js *jobs) oldestFirst() []*job {
	return slices.SortedFunc(maps.Values(js.byID), func(a, b *job) int { return a.Started.Compare(b.Started) })
}

func (js *jobs) start(ctx context.Context, path string, work func(context.Context, io.Writer) error) (*api.Job, error) {
	js.mu.Lock()
	defer js.mu.Unlock()
	if all := js.oldestFirst(); len(all) == maxJobs {
		at := slices.IndexFunc(all, func(j *job) bool { return j.Finished })
		if at < 0 {
			return nil, api.Errorf(api.Unavailable, "the node has %d jobs running: wait for one, or cancel it", maxJobs)
		}
		delete(js.byID, all[at].ID)
	}
	j := &job{Job: api.Job{ID: strings.ToLower(rand.Text()), Path: path, Started: time.Now().UTC()}, owner: site.AccessOf(ctx).Name, done: make(chan struct{})}
	ctx, j.stop = context.WithTimeout(context.WithoutCancel(ctx), maxJobTime)
	ctx = api.WithProgress(ctx, func(p api.Progress) {
		js.mu.Lock()
		defer js.mu.Unlock()
		j.Progress = p
	})
	js.byID[j.ID] = j
	js.running.Go(func() {
		defer close(j.done)
		defer j.stop()
		var result bytes.Buffer
		err := work(ctx, &result)
		js.mu.Lock()
		defer js.mu.Unlock()
		if j.Finished = true; err != nil {
			j.Error = site.Classify(err)
		} else {
			j.Result = result.Bytes()
		}
	})
	return new(j.Job), nil
}

func (j *job) isVisible(ctx context.Context) bool {
	access := site.AccessOf(ctx)
	return access.Role == api.Admin || access.Name == j.owner
}

func (js *jobs) find(ctx context.Context, id string) (*job, error) {
	js.mu.Lock()
	defer js.mu.Unlock()
	if j := js.byID[id]; j != nil && j.isVisible(ctx) {
		return j, nil
	}
	return nil, api.Errorf(api.NotFound, "this node has no job %.40q: a job stays on the node that took it, until that restarts or needs the room", id)
}

func (js *jobs) list(ctx context.Context, _ api.Empty) (*api.Jobs, error) {
	js.mu.Lock()
	defer js.mu.Unlock()
	list := &api.Jobs{Jobs: []api.Job{}}
	for _, j := range js.oldestFirst() {
		if brief := j.Job; j.isVisible(ctx) {
			brief.Result = nil
			list.Jobs = append(list.Jobs, brief)
		}
	}
	return list, nil
}

func (js *jobs) watch(ctx context.Context, r api.JobRequest) (*api.Job, error) {
	j, err := js.find(ctx, r.ID)
	if err != nil {
		return nil, err
	}
	select {
	case <-j.done:
	case <-ctx.Done():
	case <-time.After(time.Duration(min(r.WaitMillis, 60_000)) * time.Millisecond):
	}
	js.mu.Lock()
	defer js.mu.Unlock()
	return new(j.Job), nil
}

func (js *jobs) cancel(ctx context.Context, r api.JobRequest) (*api.Empty, error) {
	j, err := js.find(ctx, r.ID)
	if err != nil {
		return nil, err
	}
	j.stop()
	<-j.done
	js.mu.Lock()
	defer js.mu.Unlock()
	delete(js.byID, r.ID)
	return &api.Empty{}, nil
}

func (js *jobs) close() {
	js.mu.Lock()
	for _, j := range js.byID {
		j.stop()
	}
	js.mu.Unlock()
	js.running.Wait()
}
