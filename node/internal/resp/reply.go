package resp

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/site"
)

// A reply collects encoded replies, in RESP2 or RESP3.
type reply struct {
	data  []byte
	resp3 bool
}

func (r *reply) head(kind byte, n int64) {
	r.data = append(strconv.AppendInt(append(r.data, kind), n, 10), '\r', '\n')
}

func (r *reply) simple(text string) {
	r.data = append(append(append(r.data, '+'), text...), '\r', '\n')
}
func (r *reply) integer(n int64) { r.head(':', n) }
func (r *reply) array(n int)     { r.head('*', int64(n)) }

func (r *reply) bulk(text string) {
	r.head('$', int64(len(text)))
	r.data = append(append(r.data, text...), '\r', '\n')
}

func (r *reply) null() {
	if r.resp3 {
		r.data = append(r.data, "_\r\n"...)
	} else {
		r.head('$', -1)
	}
}

// pairs begins a map of n entries.
func (r *reply) pairs(n int) {
	if r.resp3 {
		r.head('%', int64(n))
	} else {
		r.array(2 * n)
	}
}

func bit(yes bool) int64 {
	if yes {
		return 1
	}
	return 0
}

func (r *reply) boolean(yes bool) {
	if r.resp3 {
		r.data = append(r.data, '#', "ft"[bit(yes)], '\r', '\n')
	} else {
		r.integer(bit(yes))
	}
}

func (r *reply) double(f float64) {
	if text := strconv.FormatFloat(f, 'f', -1, 64); r.resp3 {
		r.data = append(append(append(r.data, ','), text...), '\r', '\n')
	} else {
		r.bulk(text)
	}
}

// A redisError is in Redis's own words, with its prefix.
type redisError string

func (e redisError) Error() string { return string(e) }

// Unwrap makes it a refusal of the request to [site.Classify].
func (e redisError) Unwrap() error { return api.Errorf(api.Invalid, "%s", string(e)) }

const (
	errSyntax    redisError = "ERR syntax error"
	errInteger   redisError = "ERR value is not an integer or out of range"
	errNoAuth    redisError = "NOAUTH Authentication required."
	errWrongType redisError = "WRONGTYPE Operation against a key holding the wrong kind of value"
)

func errArity(name string) error {
	return redisError(fmt.Sprintf("ERR wrong number of arguments for '%s' command", name))
}

// prefixes are those that clients act on. After any other they take the command to have failed for good.
var prefixes = map[api.Code]string{
	api.Forbidden:      "NOPERM",
	api.Unavailable:    "TRYAGAIN",
	api.Stale:          "TRYAGAIN",
	api.OutcomeUnknown: "UNKNOWN",
	api.Internal:       "UNKNOWN",
}

func (r *reply) error(err error) {
	text := err.Error()
	if _, worded := errors.AsType[redisError](err); !worded {
		failure := site.Classify(err)
		if text = "ERR " + failure.Message; prefixes[failure.Code] != "" {
			text = prefixes[failure.Code] + " " + failure.Message
		}
	}
	r.data = append(append(append(r.data, '-'), strings.NewReplacer("\r", " ", "\n", " ").Replace(text)...), '\r', '\n')
}
