# The trusted side. It runs a model and then the user's file in a safe
# interpreter, which can call back only to print a record. All that comes from
# there is data: none of it is evaluated or substituted here.

# A record is one line of words. Each is hexadecimal, with an x to show an empty one.
proc record {args} {
    puts [lmap word $args {string cat x [binary encode hex [encoding convertto utf-8 $word]]}]
}

proc run {model file milliseconds} {
    fconfigure stdout -buffering line
    set safe [interp create -safe]

    # Tcl's own aliases, such as clock, would run in this interpreter.
    foreach alias [interp aliases $safe] {interp alias $safe $alias {}}
    foreach command {after chan interp update vwait zlib} {interp hide $safe $command}
    interp alias $safe ::vns::record {} record
    interp eval $safe $model

    set end [expr {[clock milliseconds] + $milliseconds}]
    interp limit $safe time -seconds [expr {$end / 1000}] -milliseconds [expr {$end % 1000}]

    # Only a file that is sourced has line numbers inside its loops and procs.
    if {[catch {interp invokehidden $safe source -encoding utf-8 $file} message details]} {
        record 0 error [string range $message 0 999] [string range [dict get $details -errorinfo] 0 99999] [dict get $details -errorcode]
    }
    record 0 end
    exit
}
