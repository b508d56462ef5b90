package httpapi

import (
	"context"
	"io"
	"net/http"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/route"
	"github.com/hllmesh/hllmesh/node/internal/site"
)

// admit returns the context of a request that may have a role.
func (h *Handler) admit(r *http.Request, role api.Role) (context.Context, error) {
	var token string
	if scheme, rest, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		token = strings.TrimSpace(rest)
	}
	access, err := h.site.Authenticate(r.Context(), token)
	if err != nil {
		return nil, err
	}
	if access.Open {
		if err := route.CheckLocal(r); err != nil {
			return nil, err
		}
	}
	return site.WithAccess(r.Context(), access), access.Allows(role)
}

// turns bound how much of one kind of work is under way, and how long more waits.
type turns struct {
	free *semaphore.Weighted
	what string
}

func newTurns(n int, what string) *turns { return &turns{semaphore.NewWeighted(int64(n)), what} }

func (t *turns) take(ctx context.Context, n int) error {
	if t.free.TryAcquire(int64(n)) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, maxWait)
	defer cancel()
	if t.free.Acquire(ctx, int64(n)) != nil {
		return api.Errorf(api.Unavailable, "the node is busy with other %s: try again, or ask another node", t.what)
	}
	return nil
}

func (t *turns) give(n int) { t.free.Release(int64(n)) }

// turn is for a page of the console.
func (h *Handler) turn(ctx context.Context, heavy bool) (done func(), err error) {
	t := h.requests
	if heavy {
		t = h.heavy
	}
	return func() { t.give(1) }, t.take(ctx, 1)
}

// A patientBody may take any time, as long as it keeps moving.
type patientBody struct {
	r       io.Reader
	control *http.ResponseController
	err     error
}

func (b *patientBody) Read(p []byte) (n int, err error) {
	// Past the body's end, a deadline would cancel the request's context.
	if b.err == nil {
		_ = b.control.SetReadDeadline(time.Now().Add(maxStall)) // fails only on a closed connection, as the read then does
		n, b.err = b.r.Read(p)
	}
	return n, b.err
}

type patientWriter struct {
	w       io.Writer
	control *http.ResponseController
}

func (w patientWriter) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		var n int
		_ = w.control.SetWriteDeadline(time.Now().Add(maxStall))
		n, err = w.w.Write(p[written:min(len(p), written+1<<20)])
		written += n
	}
	return written, err
}
