package api

// A Role is what an access token may do. Each includes those before it.
type Role string

// The roles of access tokens.
const (
	// Reader queries sets.
	Reader Role = "read"
	// Writer also makes, changes and drops them.
	Writer Role = "write"
	// Admin also manages nodes, seeds, peers and access tokens.
	Admin Role = "admin"
)

// An AccessToken describes a token that opens the API.
type AccessToken struct {
	Name string `json:"name"`
	Role Role   `json:"role"`
	// Pattern limits it to the sets that match. It then has no use of views or peers.
	Pattern string `json:"pattern,omitempty"`
	// Seeds lets it read the site's seeds, and so hash tokens itself. An admin always may.
	Seeds bool `json:"seeds,omitempty"`
}

// AccessTokens lists a site's access tokens, by name.
type AccessTokens struct {
	Tokens []AccessToken `json:"tokens"`
}

// A Secret is a new access token. The site keeps only its hash.
type Secret struct {
	Token string `json:"token"`
}
