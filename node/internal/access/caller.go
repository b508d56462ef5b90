// Package access decides who may do what.
//
// Every request goes the same way, at every door: barrier, check access, resolve names, act.
// A door takes the first two steps at the [Gate], and gets a [Caller]. It checks the caller's
// role, and passes the caller to one operation, which holds it to the sets that it may use.
package access

import (
	"slices"

	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/failure"
)

// A Caller is the sender of one request.
type Caller struct {
	// AccessToken says what the caller may do.
	api.AccessToken
	// Open says that the site has no access tokens, so that anyone who reaches it is an admin.
	Open bool
	// Repeat is set by a door whose clients may send a request again.
	Repeat Repeat
}

// A Repeat tells one request from another. A Count-Min sketch needs that: unlike every
// other sketch, it would change again if it got the same write twice.
type Repeat struct {
	// ID is the same each time that the request is sent. It is 0 for one that is sent only once.
	ID uint64
	// SentHere says that this node may have had the request before, and SentElsewhere that another may have.
	SentHere, SentElsewhere bool
}

// Node is the caller of a node's own work, which has no limits.
var Node = Caller{AccessToken: adminToken}

var adminToken = api.AccessToken{Name: "admin", Role: api.Admin, Seeds: true}

// roles are in rising order. Each includes those before it.
var roles = []api.Role{api.Reader, api.Writer, api.Admin}

// CheckRole returns an error unless the caller has a role, or a higher one.
func (c Caller) CheckRole(role api.Role) error {
	if c.Role == role || c.IsAdmin() {
		return nil // Each command of a pipeline comes here, so the usual cases are spared the search.
	}
	if slices.Index(roles, c.Role) < slices.Index(roles, role) {
		return api.Errorf(api.Forbidden, "this takes an access token with the role %s, and %q has the role %s", role, c.Name, c.Role)
	}
	return nil
}

// IsAdmin reports whether the caller has the highest role.
func (c Caller) IsAdmin() bool { return c.Role == api.Admin }

// SeesAll reports whether the caller's token has no pattern that limits it to some sets.
func (c Caller) SeesAll() bool { return c.Pattern == "" }

// Sees reports whether the caller may use the set of a name.
func (c Caller) Sees(name string) bool { return c.SeesAll() || expr.Match(c.Pattern, name) }

// CheckSets returns an error unless each name is valid, and is that of a set which the caller may use.
func (c Caller) CheckSets(names ...string) error {
	for _, name := range names {
		if err := expr.CheckName(name); err != nil {
			return failure.BlameInput(err)
		}
		if !c.Sees(name) {
			return api.Errorf(api.Forbidden, "access token %q covers the sets %q, and not %q", c.Name, c.Pattern, name)
		}
	}
	return nil
}

// CheckSeesAll refuses a feature, such as "views", to a caller who sees only some sets. It could reach the others through it.
func (c Caller) CheckSeesAll(feature string) error {
	if !c.SeesAll() {
		return api.Errorf(api.Forbidden, "access token %q is limited to the sets %q, and so has no use of %s", c.Name, c.Pattern, feature)
	}
	return nil
}
