"""Small networks of our own making, in each format."""

NET = """<NUMBER OF ZONES> 2
<NUMBER OF NODES> 4
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 4
<END OF METADATA>

~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\tpower\tspeed\ttoll\tlink_type\t;
\t1\t3\t100\t2\t0\t0.15\t4\t0\t0\t1\t;
\t3\t4\t100\t8\t10\t1\t1\t0\t0\t1\t;
\t3\t4\t200\t12\t15\t1\t1\t0\t50\t1\t;
\t4\t2\t100\t2\t1\t0\t0\t0\t0\t1\t;
"""
TRIPS = """<NUMBER OF ZONES> 2
<TOTAL OD FLOW> 307.5
<END OF METADATA>

Origin 1
    1 :      7.5;     2 :    300.0;
Origin 2
"""
NODES = "Node\tX\tY\t;\n1\t0\t0\t;\n2\t9.5\t0\t;\n3\t1\t1\t;\n4\t8\t1\t;\n"

ROAD_TABLES = {
    "roads_csv": """id,from,to,capacity_veh_per_h,free_flow_min,length_km
a1,007,Café,1200,6.5,8.25
a2,Café,3,800,10,13.5
a3,007,3,1500,20.5,24
""",
    "demand_csv": "from,to,trips\n007,3,1500.5\nCafé,3,200\n",
    "profile_csv": "period,trips,load,solar\n07:00,0.5,0.8,0.25\n07:30,1,1,0.5\n",
    "ev_classes_csv": """name,share,battery_kwh,kwh_per_km,soc_start,soc_end,soc_min,omega_per_kwh
van,0.25,60,0.2,0.5,0.2,0.1,0.5
""",
    "stations_csv": """station,road,node,max_charge_kwh,power_kw,capacity_veh_per_h,bus
S1,a1,,3.5,,,2
S2,,Café,20,50,40,3
""",
}
FEEDER_TABLES = {
    "lines_csv": """from,to,r_ohm,x_ohm,rating_a,in_service
1,2,0.5,0.25,200,yes
2,3,1.5,0.75,100,yes
1,3,1,1,,no
""",
    "buses_csv": "id,base_kv,load_kw,load_kvar,v_min_pu\n1,10,,,\n2,10,400,100.5,0.95\n3,10,250,50,0.95\n",
    "substations_csv": "bus,voltage_pu,price_per_mwh\n1,1.02,95.5\n",
    "renewables_csv": "id,bus,kind,capacity_kw\nroof,3,solar,200\n",
    "storage_csv": "id,bus,energy_kwh,power_kw,soc_start\nshed,2,500,250,0.4\n",
    "profile_csv": ROAD_TABLES["profile_csv"],
    "stations_csv": ROAD_TABLES["stations_csv"],
}
GMNS = {
    "link_csv": """link_id,from_node_id,to_node_id,directed,length,capacity,free_speed,lanes,allowed_uses,toll
main st,1,2,FALSE,1.1,900,55,2,all,
ramp,2,3,TRUE,1.2,1800,40,1,auto,150
path,1,3,0,2.4,0,5,,"walk,bike",
""",
    "node_csv": "node_id,x_coord,y_coord,zone_id\n1,10,50,A\n2,10,50.0091,\n3,10,50.018,B\n",
    "config_csv": "dataset_name,long_length,speed,crs,currency\ntiny,kilometer,kph,4326,US cents\n",
    "demand_csv": "o_zone_id,d_zone_id,volume\nA,B,500\n",
}
MATPOWER = """function mpc = tiny
%% three buses, in ohms and kW
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    1 3 0   0   0 0 1 1 0 20 1 1   1;
    2 1 400 100 0 0 1 1 0 20 1 1.1 0.9;
    3 1 250 -50 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 10 -10 1 100 1 10 0;
];
mpc.branch = [
    1 2 2 1 0 0 0 0 0 0 1 -360 360;
    2 3 4 2 0 5 0 0 0 0 1 -360 360;
];
mpc.gencost = [2 0 0 3 0 20 0];
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
ohms = mpc.bus(1, BASE_KV)^2 / mpc.baseMVA;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""
