# As much of NS and Emulab as a topology needs, inside the safe interpreter.
# It only keeps track of objects: each call on one becomes a record, for ns.go.

namespace eval GLOBALS {variable pid project gid project eid experiment security_level 0}
namespace eval vns {
    variable objects ;# their kinds, by id and by name
    variable fields  ;# what "$object set" has stored
    variable count 0
    variable newest {} ;# an object that no global variable has held yet
}

lassign {0 {} file.ns} argc argv argv0

rename set vns::assign

# The same file gives the same graph, even if it is a random one.
expr {srand(1)}

proc tcl::mathfunc::min {args} {lindex [lsort -real $args] 0}
proc tcl::mathfunc::max {args} {lindex [lsort -real $args] end}
proc clock {args} {return 0}
proc puts {args} {}
proc flush {args} {}

proc vns::line {} {
    for {assign level [info frame]} {$level > 0} {incr level -1} {
        assign frame [info frame $level]
        if {[dict exists $frame file]} {return [dict get $frame line]}
    }
    return 0
}

proc vns::report {args} {record [line] {*}$args}

proc vns::refuse {message} {return -code error -errorcode [list VNS [line]] $message}

proc vns::create {kind} {
    variable objects
    variable count
    variable newest _o[incr count]
    assign objects($newest) $kind
    return $newest
}

# As in Emulab, an object is named after the first global variable that holds
# it, with node(1) as node-1, and that name then stands for it.
proc set {variable args} {
    if {$::vns::newest ne "" && $args eq $::vns::newest} {
        vns::assign args [list [vns::name $variable [expr {[info level] == 1}]]]
    }
    tailcall ::vns::assign $variable {*}$args
}

proc vns::name {variable global} {
    variable objects
    variable newest
    assign id $newest
    assign name [string map {( - ) {} :: {}} $variable]
    record 0 label $id $name
    if {!$global && ![string match ::* $variable] && ![info exists ::[lindex [split $variable (] 0]]} {
        return $id
    }
    assign newest {}
    if {[info exists objects($name)] || [namespace which ::$name] ne "" || ![regexp {^[[:alpha:]][\w.,-]*$} $name]} {
        return $id
    }
    assign objects($name) $objects($id)
    record 0 alias $id $name
    return $name
}

proc source {file} {
    if {![string match *tb_compat.tcl $file]} {
        vns::refuse "VNS reads no other file; put the text of $file here"
    }
}

proc new {class args} {
    if {$class eq "Simulator"} {return [vns::create simulator]}
    vns::report ignore $class
    vns::create other
}

proc unknown {command args} {
    if {[info exists ::vns::objects($command)] && [llength $args]} {
        tailcall ::vns::call $command {*}$args
    } elseif {[string match tb-* $command]} {
        vns::report $command {*}$args
    } elseif {[regexp {^[A-Z]} $command] && [lindex $args 0] eq "set"} {
        vns::report ignore $command ;# a default of one of NS's classes
    } elseif {$command in {after cd chan encoding exec exit fconfigure file glob interp load open pwd socket update vwait zlib}} {
        vns::refuse "the safe interpreter has no \"$command\", since an import can't reach files, programs or the network; remove it"
    } else {
        vns::refuse "unknown command \"$command\"; VNS knows Tcl's own, and those of NS and Emulab that describe a topology"
    }
}

proc vns::call {object method args} {
    variable objects
    variable fields
    switch -glob -- $objects($object),$method {
        simulator,node - simulator,nsenode - simulator,bridge - simulator,blockstore {
            report node [assign id [create node]]
        }
        simulator,duplex-link - simulator,simplex-link - simulator,link {
            report $method [assign id [create link]] {*}$args
        }
        simulator,make-lan - simulator,make-cloud - simulator,newLan {
            report make-lan [assign id [create lan]] [join [lindex $args 0]] {*}[lrange $args 1 end]
        }
        simulator,run - simulator,cost - simulator,rtproto {return [report $method {*}$args]}
        simulator,make-simulated {tailcall eval {*}$args}
        simulator,define-template-parameter {tailcall ::vns::assign {*}[lrange $args 0 1]}
        simulator,now {return 0}
        link,cost {return [report link-cost $object {*}$args]}
        *,set {
            assign field $object,[lindex $args 0]
            if {[llength $args] > 1} {
                report ignore [lindex $args 0]
                assign fields($field) [lindex $args 1]
            }
            return [expr {[info exists fields($field)] ? $fields($field) : ""}]
        }
        default {
            report ignore $method
            assign id [create other]
        }
    }
    return $id
}
