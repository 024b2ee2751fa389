package web

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/ringdht/ringdht/internal/host/secret"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// policy lets the page load its own files and nothing else, and lets no text
// become markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// guard decides who may ask.
type guard struct {
	// token is empty if none is needed.
	token  string
	madeUp bool
}

func newGuard(ip netip.Addr, dhtSecret []byte, tokenFile string) (guard, error) {
	if tokenFile == "" {
		if ip.IsLoopback() && len(dhtSecret) == 0 {
			return guard{}, nil
		}
		return guard{token: rand.Text(), madeUp: true}, nil
	}
	token, err := secret.Load(tokenFile)
	switch {
	case err != nil:
		return guard{}, protocol.Failf(protocol.BadRequest, "--http-token-file: %v", err)
	case bytes.Equal(token, dhtSecret):
		return guard{}, protocol.Failf(protocol.BadRequest,
			"the HTTP token travels unencrypted, so it may not be the DHT's secret; make another with: dhtctl new-secret FILE")
	case bytes.ContainsFunc(token, func(c rune) bool { return c <= ' ' || c > '~' }):
		return guard{}, protocol.Failf(protocol.BadRequest,
			"the token in %q must be one word of ASCII, to fit in a header; make one with: dhtctl new-secret FILE", tokenFile)
	}
	return guard{token: string(token)}, nil
}

// screen sets the headers of every answer, and refuses what another site has
// made a browser send.
func (g guard) screen(next http.Handler) http.Handler {
	return handler(func(w http.ResponseWriter, r *http.Request) error {
		h := w.Header()
		h.Set("Content-Security-Policy", policy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Cache-Control", "no-store")
		switch {
		// A site that points its own name at this host passes for the same origin.
		// It has no token, so where one is needed any name will do.
		case g.token == "" && !isLoopback(r.Host):
			return protocol.Failf(forbidden, "this site answers only as localhost or a loopback address; to use another name, give --http-token-file")
		case crossSite(r):
			return protocol.Failf(forbidden, "requests from other sites are refused; open this site's own page")
		}
		next.ServeHTTP(w, r)
		return nil
	})
}

func isLoopback(host string) bool {
	name := (&url.URL{Host: host}).Hostname()
	ip, err := netip.ParseAddr(name)
	return strings.EqualFold(name, "localhost") || err == nil && ip.IsLoopback()
}

// crossSite covers reads too, since a read makes the ring work. Only a link to
// the page may come from elsewhere.
func crossSite(r *http.Request) bool {
	if origin := r.Header.Get("Origin"); origin != "" {
		if u, err := url.Parse(origin); err != nil || !strings.EqualFold(u.Host, r.Host) {
			return true
		}
	}
	switch r.Header.Get("Sec-Fetch-Site") {
	case "", "none", "same-origin":
		return false
	}
	return r.Method != http.MethodGet || r.URL.Path != "/" || r.Header.Get("Sec-Fetch-Dest") != "document"
}

// protect asks for the token, if there is one.
func (g guard) protect(next http.Handler) http.Handler {
	if g.token == "" {
		return next
	}
	want := sha256.Sum256([]byte(g.token)) // digests have one length, so timing tells nothing
	return handler(func(w http.ResponseWriter, r *http.Request) error {
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		got := sha256.Sum256([]byte(token))
		if subtle.ConstantTimeCompare(got[:], want[:]) != 1 || !strings.EqualFold(scheme, "Bearer") {
			w.Header().Set("WWW-Authenticate", `Bearer realm="ringdht"`)
			return protocol.Failf(badToken, "the token is missing or wrong; send the header Authorization: Bearer TOKEN, "+
				"with the token from --http-token-file or from the address printed at the start")
		}
		next.ServeHTTP(w, r)
		return nil
	})
}
