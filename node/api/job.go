package api

import (
	"context"
	"encoding/json"
	"time"
)

// Progress tells how far one stage of a long query has come.
type Progress struct {
	Stage string `json:"stage"`
	Done  int    `json:"done"`
	Total int    `json:"total"`
}

type progressKey struct{}

// WithProgress returns a context under which long queries report their progress.
// Report may be called from several goroutines.
func WithProgress(ctx context.Context, report func(Progress)) context.Context {
	return context.WithValue(ctx, progressKey{}, report)
}

// ProgressOf returns what [WithProgress] was given, or nil.
func ProgressOf(ctx context.Context) func(Progress) {
	report, _ := ctx.Value(progressKey{}).(func(Progress))
	return report
}

// A Job is a long query that runs on one node, apart from the request that began
// it. A request becomes one through the header "Prefer: respond-async".
type Job struct {
	ID      string    `json:"id"`
	Path    string    `json:"path"`
	Started time.Time `json:"started"`
	Progress
	// Finished comes with either an Error or a Result.
	Finished bool            `json:"finished"`
	Error    *Error          `json:"error,omitempty"`
	Result   json.RawMessage `json:"result,omitempty"`
}

// A JobRequest is about one job.
type JobRequest struct {
	ID string `json:"id"`
	// WaitMillis delays the answer until the job finishes, for at most a minute.
	WaitMillis int `json:"wait_millis,omitempty"`
}

// Jobs lists the caller's jobs on one node, without their results.
type Jobs struct {
	Jobs []Job `json:"jobs"`
}
