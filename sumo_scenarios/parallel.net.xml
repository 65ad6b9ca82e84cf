<?xml version="1.0" encoding="UTF-8"?>

<!-- Fifty unconnected copies of the lane in road.net.xml. A sweep runs one case on each. -->
<net version="1.20">
    <location netOffset="0,0" convBoundary="0,0,20000,490" origBoundary="0,0,20000,490" projParameter="!"/>

    <edge id="road" from="start" to="end"><lane id="road_0" index="0" speed="55.56" length="20000" shape="0,0 20000,0"/></edge>
    <edge id="road1" from="start1" to="end1"><lane id="road1_0" index="0" speed="55.56" length="20000" shape="0,10 20000,10"/></edge>
    <edge id="road2" from="start2" to="end2"><lane id="road2_0" index="0" speed="55.56" length="20000" shape="0,20 20000,20"/></edge>
    <edge id="road3" from="start3" to="end3"><lane id="road3_0" index="0" speed="55.56" length="20000" shape="0,30 20000,30"/></edge>
    <edge id="road4" from="start4" to="end4"><lane id="road4_0" index="0" speed="55.56" length="20000" shape="0,40 20000,40"/></edge>
    <edge id="road5" from="start5" to="end5"><lane id="road5_0" index="0" speed="55.56" length="20000" shape="0,50 20000,50"/></edge>
    <edge id="road6" from="start6" to="end6"><lane id="road6_0" index="0" speed="55.56" length="20000" shape="0,60 20000,60"/></edge>
    <edge id="road7" from="start7" to="end7"><lane id="road7_0" index="0" speed="55.56" length="20000" shape="0,70 20000,70"/></edge>
    <edge id="road8" from="start8" to="end8"><lane id="road8_0" index="0" speed="55.56" length="20000" shape="0,80 20000,80"/></edge>
    <edge id="road9" from="start9" to="end9"><lane id="road9_0" index="0" speed="55.56" length="20000" shape="0,90 20000,90"/></edge>
    <edge id="road10" from="start10" to="end10"><lane id="road10_0" index="0" speed="55.56" length="20000" shape="0,100 20000,100"/></edge>
    <edge id="road11" from="start11" to="end11"><lane id="road11_0" index="0" speed="55.56" length="20000" shape="0,110 20000,110"/></edge>
    <edge id="road12" from="start12" to="end12"><lane id="road12_0" index="0" speed="55.56" length="20000" shape="0,120 20000,120"/></edge>
    <edge id="road13" from="start13" to="end13"><lane id="road13_0" index="0" speed="55.56" length="20000" shape="0,130 20000,130"/></edge>
    <edge id="road14" from="start14" to="end14"><lane id="road14_0" index="0" speed="55.56" length="20000" shape="0,140 20000,140"/></edge>
    <edge id="road15" from="start15" to="end15"><lane id="road15_0" index="0" speed="55.56" length="20000" shape="0,150 20000,150"/></edge>
    <edge id="road16" from="start16" to="end16"><lane id="road16_0" index="0" speed="55.56" length="20000" shape="0,160 20000,160"/></edge>
    <edge id="road17" from="start17" to="end17"><lane id="road17_0" index="0" speed="55.56" length="20000" shape="0,170 20000,170"/></edge>
    <edge id="road18" from="start18" to="end18"><lane id="road18_0" index="0" speed="55.56" length="20000" shape="0,180 20000,180"/></edge>
    <edge id="road19" from="start19" to="end19"><lane id="road19_0" index="0" speed="55.56" length="20000" shape="0,190 20000,190"/></edge>
    <edge id="road20" from="start20" to="end20"><lane id="road20_0" index="0" speed="55.56" length="20000" shape="0,200 20000,200"/></edge>
    <edge id="road21" from="start21" to="end21"><lane id="road21_0" index="0" speed="55.56" length="20000" shape="0,210 20000,210"/></edge>
    <edge id="road22" from="start22" to="end22"><lane id="road22_0" index="0" speed="55.56" length="20000" shape="0,220 20000,220"/></edge>
    <edge id="road23" from="start23" to="end23"><lane id="road23_0" index="0" speed="55.56" length="20000" shape="0,230 20000,230"/></edge>
    <edge id="road24" from="start24" to="end24"><lane id="road24_0" index="0" speed="55.56" length="20000" shape="0,240 20000,240"/></edge>
    <edge id="road25" from="start25" to="end25"><lane id="road25_0" index="0" speed="55.56" length="20000" shape="0,250 20000,250"/></edge>
    <edge id="road26" from="start26" to="end26"><lane id="road26_0" index="0" speed="55.56" length="20000" shape="0,260 20000,260"/></edge>
    <edge id="road27" from="start27" to="end27"><lane id="road27_0" index="0" speed="55.56" length="20000" shape="0,270 20000,270"/></edge>
    <edge id="road28" from="start28" to="end28"><lane id="road28_0" index="0" speed="55.56" length="20000" shape="0,280 20000,280"/></edge>
    <edge id="road29" from="start29" to="end29"><lane id="road29_0" index="0" speed="55.56" length="20000" shape="0,290 20000,290"/></edge>
    <edge id="road30" from="start30" to="end30"><lane id="road30_0" index="0" speed="55.56" length="20000" shape="0,300 20000,300"/></edge>
    <edge id="road31" from="start31" to="end31"><lane id="road31_0" index="0" speed="55.56" length="20000" shape="0,310 20000,310"/></edge>
    <edge id="road32" from="start32" to="end32"><lane id="road32_0" index="0" speed="55.56" length="20000" shape="0,320 20000,320"/></edge>
    <edge id="road33" from="start33" to="end33"><lane id="road33_0" index="0" speed="55.56" length="20000" shape="0,330 20000,330"/></edge>
    <edge id="road34" from="start34" to="end34"><lane id="road34_0" index="0" speed="55.56" length="20000" shape="0,340 20000,340"/></edge>
    <edge id="road35" from="start35" to="end35"><lane id="road35_0" index="0" speed="55.56" length="20000" shape="0,350 20000,350"/></edge>
    <edge id="road36" from="start36" to="end36"><lane id="road36_0" index="0" speed="55.56" length="20000" shape="0,360 20000,360"/></edge>
    <edge id="road37" from="start37" to="end37"><lane id="road37_0" index="0" speed="55.56" length="20000" shape="0,370 20000,370"/></edge>
    <edge id="road38" from="start38" to="end38"><lane id="road38_0" index="0" speed="55.56" length="20000" shape="0,380 20000,380"/></edge>
    <edge id="road39" from="start39" to="end39"><lane id="road39_0" index="0" speed="55.56" length="20000" shape="0,390 20000,390"/></edge>
    <edge id="road40" from="start40" to="end40"><lane id="road40_0" index="0" speed="55.56" length="20000" shape="0,400 20000,400"/></edge>
    <edge id="road41" from="start41" to="end41"><lane id="road41_0" index="0" speed="55.56" length="20000" shape="0,410 20000,410"/></edge>
    <edge id="road42" from="start42" to="end42"><lane id="road42_0" index="0" speed="55.56" length="20000" shape="0,420 20000,420"/></edge>
    <edge id="road43" from="start43" to="end43"><lane id="road43_0" index="0" speed="55.56" length="20000" shape="0,430 20000,430"/></edge>
    <edge id="road44" from="start44" to="end44"><lane id="road44_0" index="0" speed="55.56" length="20000" shape="0,440 20000,440"/></edge>
    <edge id="road45" from="start45" to="end45"><lane id="road45_0" index="0" speed="55.56" length="20000" shape="0,450 20000,450"/></edge>
    <edge id="road46" from="start46" to="end46"><lane id="road46_0" index="0" speed="55.56" length="20000" shape="0,460 20000,460"/></edge>
    <edge id="road47" from="start47" to="end47"><lane id="road47_0" index="0" speed="55.56" length="20000" shape="0,470 20000,470"/></edge>
    <edge id="road48" from="start48" to="end48"><lane id="road48_0" index="0" speed="55.56" length="20000" shape="0,480 20000,480"/></edge>
    <edge id="road49" from="start49" to="end49"><lane id="road49_0" index="0" speed="55.56" length="20000" shape="0,490 20000,490"/></edge>

    <junction id="start" type="dead_end" x="0" y="0" incLanes="" intLanes=""/>
    <junction id="end" type="dead_end" x="20000" y="0" incLanes="road_0" intLanes=""/>
    <junction id="start1" type="dead_end" x="0" y="10" incLanes="" intLanes=""/>
    <junction id="end1" type="dead_end" x="20000" y="10" incLanes="road1_0" intLanes=""/>
    <junction id="start2" type="dead_end" x="0" y="20" incLanes="" intLanes=""/>
    <junction id="end2" type="dead_end" x="20000" y="20" incLanes="road2_0" intLanes=""/>
    <junction id="start3" type="dead_end" x="0" y="30" incLanes="" intLanes=""/>
    <junction id="end3" type="dead_end" x="20000" y="30" incLanes="road3_0" intLanes=""/>
    <junction id="start4" type="dead_end" x="0" y="40" incLanes="" intLanes=""/>
    <junction id="end4" type="dead_end" x="20000" y="40" incLanes="road4_0" intLanes=""/>
    <junction id="start5" type="dead_end" x="0" y="50" incLanes="" intLanes=""/>
    <junction id="end5" type="dead_end" x="20000" y="50" incLanes="road5_0" intLanes=""/>
    <junction id="start6" type="dead_end" x="0" y="60" incLanes="" intLanes=""/>
    <junction id="end6" type="dead_end" x="20000" y="60" incLanes="road6_0" intLanes=""/>
    <junction id="start7" type="dead_end" x="0" y="70" incLanes="" intLanes=""/>
    <junction id="end7" type="dead_end" x="20000" y="70" incLanes="road7_0" intLanes=""/>
    <junction id="start8" type="dead_end" x="0" y="80" incLanes="" intLanes=""/>
    <junction id="end8" type="dead_end" x="20000" y="80" incLanes="road8_0" intLanes=""/>
    <junction id="start9" type="dead_end" x="0" y="90" incLanes="" intLanes=""/>
    <junction id="end9" type="dead_end" x="20000" y="90" incLanes="road9_0" intLanes=""/>
    <junction id="start10" type="dead_end" x="0" y="100" incLanes="" intLanes=""/>
    <junction id="end10" type="dead_end" x="20000" y="100" incLanes="road10_0" intLanes=""/>
    <junction id="start11" type="dead_end" x="0" y="110" incLanes="" intLanes=""/>
    <junction id="end11" type="dead_end" x="20000" y="110" incLanes="road11_0" intLanes=""/>
    <junction id="start12" type="dead_end" x="0" y="120" incLanes="" intLanes=""/>
    <junction id="end12" type="dead_end" x="20000" y="120" incLanes="road12_0" intLanes=""/>
    <junction id="start13" type="dead_end" x="0" y="130" incLanes="" intLanes=""/>
    <junction id="end13" type="dead_end" x="20000" y="130" incLanes="road13_0" intLanes=""/>
    <junction id="start14" type="dead_end" x="0" y="140" incLanes="" intLanes=""/>
    <junction id="end14" type="dead_end" x="20000" y="140" incLanes="road14_0" intLanes=""/>
    <junction id="start15" type="dead_end" x="0" y="150" incLanes="" intLanes=""/>
    <junction id="end15" type="dead_end" x="20000" y="150" incLanes="road15_0" intLanes=""/>
    <junction id="start16" type="dead_end" x="0" y="160" incLanes="" intLanes=""/>
    <junction id="end16" type="dead_end" x="20000" y="160" incLanes="road16_0" intLanes=""/>
    <junction id="start17" type="dead_end" x="0" y="170" incLanes="" intLanes=""/>
    <junction id="end17" type="dead_end" x="20000" y="170" incLanes="road17_0" intLanes=""/>
    <junction id="start18" type="dead_end" x="0" y="180" incLanes="" intLanes=""/>
    <junction id="end18" type="dead_end" x="20000" y="180" incLanes="road18_0" intLanes=""/>
    <junction id="start19" type="dead_end" x="0" y="190" incLanes="" intLanes=""/>
    <junction id="end19" type="dead_end" x="20000" y="190" incLanes="road19_0" intLanes=""/>
    <junction id="start20" type="dead_end" x="0" y="200" incLanes="" intLanes=""/>
    <junction id="end20" type="dead_end" x="20000" y="200" incLanes="road20_0" intLanes=""/>
    <junction id="start21" type="dead_end" x="0" y="210" incLanes="" intLanes=""/>
    <junction id="end21" type="dead_end" x="20000" y="210" incLanes="road21_0" intLanes=""/>
    <junction id="start22" type="dead_end" x="0" y="220" incLanes="" intLanes=""/>
    <junction id="end22" type="dead_end" x="20000" y="220" incLanes="road22_0" intLanes=""/>
    <junction id="start23" type="dead_end" x="0" y="230" incLanes="" intLanes=""/>
    <junction id="end23" type="dead_end" x="20000" y="230" incLanes="road23_0" intLanes=""/>
    <junction id="start24" type="dead_end" x="0" y="240" incLanes="" intLanes=""/>
    <junction id="end24" type="dead_end" x="20000" y="240" incLanes="road24_0" intLanes=""/>
    <junction id="start25" type="dead_end" x="0" y="250" incLanes="" intLanes=""/>
    <junction id="end25" type="dead_end" x="20000" y="250" incLanes="road25_0" intLanes=""/>
    <junction id="start26" type="dead_end" x="0" y="260" incLanes="" intLanes=""/>
    <junction id="end26" type="dead_end" x="20000" y="260" incLanes="road26_0" intLanes=""/>
    <junction id="start27" type="dead_end" x="0" y="270" incLanes="" intLanes=""/>
    <junction id="end27" type="dead_end" x="20000" y="270" incLanes="road27_0" intLanes=""/>
    <junction id="start28" type="dead_end" x="0" y="280" incLanes="" intLanes=""/>
    <junction id="end28" type="dead_end" x="20000" y="280" incLanes="road28_0" intLanes=""/>
    <junction id="start29" type="dead_end" x="0" y="290" incLanes="" intLanes=""/>
    <junction id="end29" type="dead_end" x="20000" y="290" incLanes="road29_0" intLanes=""/>
    <junction id="start30" type="dead_end" x="0" y="300" incLanes="" intLanes=""/>
    <junction id="end30" type="dead_end" x="20000" y="300" incLanes="road30_0" intLanes=""/>
    <junction id="start31" type="dead_end" x="0" y="310" incLanes="" intLanes=""/>
    <junction id="end31" type="dead_end" x="20000" y="310" incLanes="road31_0" intLanes=""/>
    <junction id="start32" type="dead_end" x="0" y="320" incLanes="" intLanes=""/>
    <junction id="end32" type="dead_end" x="20000" y="320" incLanes="road32_0" intLanes=""/>
    <junction id="start33" type="dead_end" x="0" y="330" incLanes="" intLanes=""/>
    <junction id="end33" type="dead_end" x="20000" y="330" incLanes="road33_0" intLanes=""/>
    <junction id="start34" type="dead_end" x="0" y="340" incLanes="" intLanes=""/>
    <junction id="end34" type="dead_end" x="20000" y="340" incLanes="road34_0" intLanes=""/>
    <junction id="start35" type="dead_end" x="0" y="350" incLanes="" intLanes=""/>
    <junction id="end35" type="dead_end" x="20000" y="350" incLanes="road35_0" intLanes=""/>
    <junction id="start36" type="dead_end" x="0" y="360" incLanes="" intLanes=""/>
    <junction id="end36" type="dead_end" x="20000" y="360" incLanes="road36_0" intLanes=""/>
    <junction id="start37" type="dead_end" x="0" y="370" incLanes="" intLanes=""/>
    <junction id="end37" type="dead_end" x="20000" y="370" incLanes="road37_0" intLanes=""/>
    <junction id="start38" type="dead_end" x="0" y="380" incLanes="" intLanes=""/>
    <junction id="end38" type="dead_end" x="20000" y="380" incLanes="road38_0" intLanes=""/>
    <junction id="start39" type="dead_end" x="0" y="390" incLanes="" intLanes=""/>
    <junction id="end39" type="dead_end" x="20000" y="390" incLanes="road39_0" intLanes=""/>
    <junction id="start40" type="dead_end" x="0" y="400" incLanes="" intLanes=""/>
    <junction id="end40" type="dead_end" x="20000" y="400" incLanes="road40_0" intLanes=""/>
    <junction id="start41" type="dead_end" x="0" y="410" incLanes="" intLanes=""/>
    <junction id="end41" type="dead_end" x="20000" y="410" incLanes="road41_0" intLanes=""/>
    <junction id="start42" type="dead_end" x="0" y="420" incLanes="" intLanes=""/>
    <junction id="end42" type="dead_end" x="20000" y="420" incLanes="road42_0" intLanes=""/>
    <junction id="start43" type="dead_end" x="0" y="430" incLanes="" intLanes=""/>
    <junction id="end43" type="dead_end" x="20000" y="430" incLanes="road43_0" intLanes=""/>
    <junction id="start44" type="dead_end" x="0" y="440" incLanes="" intLanes=""/>
    <junction id="end44" type="dead_end" x="20000" y="440" incLanes="road44_0" intLanes=""/>
    <junction id="start45" type="dead_end" x="0" y="450" incLanes="" intLanes=""/>
    <junction id="end45" type="dead_end" x="20000" y="450" incLanes="road45_0" intLanes=""/>
    <junction id="start46" type="dead_end" x="0" y="460" incLanes="" intLanes=""/>
    <junction id="end46" type="dead_end" x="20000" y="460" incLanes="road46_0" intLanes=""/>
    <junction id="start47" type="dead_end" x="0" y="470" incLanes="" intLanes=""/>
    <junction id="end47" type="dead_end" x="20000" y="470" incLanes="road47_0" intLanes=""/>
    <junction id="start48" type="dead_end" x="0" y="480" incLanes="" intLanes=""/>
    <junction id="end48" type="dead_end" x="20000" y="480" incLanes="road48_0" intLanes=""/>
    <junction id="start49" type="dead_end" x="0" y="490" incLanes="" intLanes=""/>
    <junction id="end49" type="dead_end" x="20000" y="490" incLanes="road49_0" intLanes=""/>
</net>
