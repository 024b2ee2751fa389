package cli

// HTTPFlags are the flags of a daemon's web side.
type HTTPFlags struct {
	HTTP          string `name:"http" placeholder:"ADDR" help:"Serve HTTP at ADDR, such as 127.0.0.1:8080."`
	HTTPTokenFile string `name:"http-token-file" placeholder:"F" help:"The token that HTTP requests must carry (default: one is made up where needed)."`
	TLSFlags
}
