package main

type studyCommands struct {
	Demo     demoCmd     `cmd:"" group:"Start here" help:"Run the whole life cycle on local processes."`
	Play     playCmd     `cmd:"" group:"Start here" help:"Step through the protocol in a browser, on the simulator."`
	Up       upCmd       `cmd:"" group:"Start here" help:"Run a local cluster until Ctrl-C."`
	Exercise exerciseCmd `cmd:"" group:"Start here" help:"Check a server or a peer that you wrote."`
	Diagram  diagramCmd  `cmd:"" group:"Start here" help:"Draw trace files as a time-space diagram."`

	Lab   labCmd   `cmd:"" group:"Measuring" help:"Measure both overlays in the simulator."`
	Bench benchCmd `cmd:"" group:"Measuring" help:"Measure a live DHT."`
}
