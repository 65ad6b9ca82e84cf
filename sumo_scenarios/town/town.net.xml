<?xml version="1.0" encoding="UTF-8"?>

<!-- generated on 2026-12-20T08:41:58.699811+00:00 by Eclipse SUMO netgenerate 1.28.0
<netgenerateConfiguration xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/netgenerateConfiguration.xsd">

    <grid_network>
        <grid value="true"/>
        <grid.x-number value="3"/>
        <grid.y-number value="3"/>
        <grid.x-length value="300"/>
        <grid.y-length value="250"/>
        <grid.attach-length value="250"/>
    </grid_network>

    <output>
        <output-file value="town.net.xml"/>
    </output>

    <processing>
        <turn-lanes value="1"/>
        <turn-lanes.length value="40"/>
    </processing>

    <building_defaults>
        <default.speed value="13.89"/>
        <default.junctions.type value="priority"/>
    </building_defaults>

    <tls_building>
        <tls.set value="A1,B1,C1,B0,B2"/>
        <tls.cycle.time value="70"/>
    </tls_building>

    <junctions>
        <no-turnarounds value="true"/>
    </junctions>

</netgenerateConfiguration>
-->

<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/net_file.xsd">

    <location netOffset="0.00,0.00" convBoundary="0.00,0.00,1100.00,1000.00" origBoundary="0.00,0.00,1100.00,1000.00" projParameter="!"/>

    <edge id=":A0_0" function="internal">
        <lane id=":A0_0_0" index="0" speed="6.51" length="9.03" shape="246.80,258.80 246.45,256.35 245.40,254.60 243.65,253.55 241.20,253.20"/>
    </edge>
    <edge id=":A0_1" function="internal">
        <lane id=":A0_1_0" index="0" speed="13.89" length="17.60" shape="246.80,258.80 246.80,241.20"/>
    </edge>
    <edge id=":A0_2" function="internal">
        <lane id=":A0_2_0" index="0" speed="8.67" length="5.56" shape="250.00,258.80 250.55,253.55 250.66,253.29"/>
    </edge>
    <edge id=":A0_12" function="internal">
        <lane id=":A0_12_0" index="0" speed="8.67" length="11.29" shape="250.66,253.29 252.20,249.80 254.95,247.55 258.80,246.80"/>
    </edge>
    <edge id=":A0_3" function="internal">
        <lane id=":A0_3_0" index="0" speed="6.51" length="9.03" shape="258.80,253.20 256.35,253.55 254.60,254.60 253.55,256.35 253.20,258.80"/>
    </edge>
    <edge id=":A0_4" function="internal">
        <lane id=":A0_4_0" index="0" speed="13.89" length="17.60" shape="258.80,253.20 241.20,253.20"/>
    </edge>
    <edge id=":A0_5" function="internal">
        <lane id=":A0_5_0" index="0" speed="8.67" length="16.85" shape="258.80,250.00 253.55,249.45 249.80,247.80 247.55,245.05 246.80,241.20"/>
    </edge>
    <edge id=":A0_6" function="internal">
        <lane id=":A0_6_0" index="0" speed="6.51" length="9.03" shape="253.20,241.20 253.55,243.65 254.60,245.40 256.35,246.45 258.80,246.80"/>
    </edge>
    <edge id=":A0_7" function="internal">
        <lane id=":A0_7_0" index="0" speed="13.89" length="17.60" shape="253.20,241.20 253.20,258.80"/>
    </edge>
    <edge id=":A0_8" function="internal">
        <lane id=":A0_8_0" index="0" speed="8.67" length="5.56" shape="250.00,241.20 249.45,246.45 249.34,246.71"/>
    </edge>
    <edge id=":A0_13" function="internal">
        <lane id=":A0_13_0" index="0" speed="8.67" length="11.29" shape="249.34,246.71 247.80,250.20 245.05,252.45 241.20,253.20"/>
    </edge>
    <edge id=":A0_9" function="internal">
        <lane id=":A0_9_0" index="0" speed="6.51" length="9.03" shape="241.20,246.80 243.65,246.45 245.40,245.40 246.45,243.65 246.80,241.20"/>
    </edge>
    <edge id=":A0_10" function="internal">
        <lane id=":A0_10_0" index="0" speed="13.89" length="17.60" shape="241.20,246.80 258.80,246.80"/>
    </edge>
    <edge id=":A0_11" function="internal">
        <lane id=":A0_11_0" index="0" speed="8.67" length="16.85" shape="241.20,250.00 246.45,250.55 250.20,252.20 252.45,254.95 253.20,258.80"/>
    </edge>
    <edge id=":A0A1.210.00_0" function="internal">
        <lane id=":A0A1.210.00_0_0" index="0" speed="13.89" length="8.40" shape="253.20,456.00 253.20,464.00"/>
        <lane id=":A0A1.210.00_0_1" index="1" speed="13.89" length="8.40" shape="253.20,456.00 252.70,458.46 251.60,460.00 250.50,461.54 250.00,464.00"/>
    </edge>
    <edge id=":A0B0.260.00_0" function="internal">
        <lane id=":A0B0.260.00_0_0" index="0" speed="13.89" length="8.40" shape="506.00,246.80 514.00,246.80"/>
        <lane id=":A0B0.260.00_0_1" index="1" speed="13.89" length="8.40" shape="506.00,246.80 508.46,247.30 510.00,248.40 511.54,249.50 514.00,250.00"/>
    </edge>
    <edge id=":A1_0" function="internal">
        <lane id=":A1_0_0" index="0" speed="6.51" length="9.03" shape="246.80,508.80 246.45,506.35 245.40,504.60 243.65,503.55 241.20,503.20"/>
    </edge>
    <edge id=":A1_1" function="internal">
        <lane id=":A1_1_0" index="0" speed="13.89" length="17.60" shape="246.80,508.80 246.80,491.20"/>
    </edge>
    <edge id=":A1_2" function="internal">
        <lane id=":A1_2_0" index="0" speed="8.67" length="5.56" shape="250.00,508.80 250.55,503.55 250.66,503.29"/>
    </edge>
    <edge id=":A1_12" function="internal">
        <lane id=":A1_12_0" index="0" speed="8.67" length="11.29" shape="250.66,503.29 252.20,499.80 254.95,497.55 258.80,496.80"/>
    </edge>
    <edge id=":A1_3" function="internal">
        <lane id=":A1_3_0" index="0" speed="6.51" length="9.03" shape="258.80,503.20 256.35,503.55 254.60,504.60 253.55,506.35 253.20,508.80"/>
    </edge>
    <edge id=":A1_4" function="internal">
        <lane id=":A1_4_0" index="0" speed="13.89" length="17.60" shape="258.80,503.20 241.20,503.20"/>
    </edge>
    <edge id=":A1_5" function="internal">
        <lane id=":A1_5_0" index="0" speed="8.67" length="5.56" shape="258.80,500.00 253.55,499.45 253.29,499.34"/>
    </edge>
    <edge id=":A1_13" function="internal">
        <lane id=":A1_13_0" index="0" speed="8.67" length="11.29" shape="253.29,499.34 249.80,497.80 247.55,495.05 246.80,491.20"/>
    </edge>
    <edge id=":A1_6" function="internal">
        <lane id=":A1_6_0" index="0" speed="6.51" length="9.03" shape="253.20,491.20 253.55,493.65 254.60,495.40 256.35,496.45 258.80,496.80"/>
    </edge>
    <edge id=":A1_7" function="internal">
        <lane id=":A1_7_0" index="0" speed="13.89" length="17.60" shape="253.20,491.20 253.20,508.80"/>
    </edge>
    <edge id=":A1_8" function="internal">
        <lane id=":A1_8_0" index="0" speed="8.67" length="5.56" shape="250.00,491.20 249.45,496.45 249.34,496.71"/>
    </edge>
    <edge id=":A1_14" function="internal">
        <lane id=":A1_14_0" index="0" speed="8.67" length="11.29" shape="249.34,496.71 247.80,500.20 245.05,502.45 241.20,503.20"/>
    </edge>
    <edge id=":A1_9" function="internal">
        <lane id=":A1_9_0" index="0" speed="6.51" length="9.03" shape="241.20,496.80 243.65,496.45 245.40,495.40 246.45,493.65 246.80,491.20"/>
    </edge>
    <edge id=":A1_10" function="internal">
        <lane id=":A1_10_0" index="0" speed="13.89" length="17.60" shape="241.20,496.80 258.80,496.80"/>
    </edge>
    <edge id=":A1_11" function="internal">
        <lane id=":A1_11_0" index="0" speed="8.67" length="5.56" shape="241.20,500.00 246.45,500.55 246.71,500.66"/>
    </edge>
    <edge id=":A1_15" function="internal">
        <lane id=":A1_15_0" index="0" speed="8.67" length="11.29" shape="246.71,500.66 250.20,502.20 252.45,504.95 253.20,508.80"/>
    </edge>
    <edge id=":A1A0.210.00_0" function="internal">
        <lane id=":A1A0.210.00_0_0" index="0" speed="13.89" length="8.40" shape="246.80,294.00 246.80,286.00"/>
        <lane id=":A1A0.210.00_0_1" index="1" speed="13.89" length="8.40" shape="246.80,294.00 247.30,291.54 248.40,290.00 249.50,288.46 250.00,286.00"/>
    </edge>
    <edge id=":A1A2.210.00_0" function="internal">
        <lane id=":A1A2.210.00_0_0" index="0" speed="13.89" length="8.40" shape="253.20,706.00 253.20,714.00"/>
        <lane id=":A1A2.210.00_0_1" index="1" speed="13.89" length="8.40" shape="253.20,706.00 252.70,708.46 251.60,710.00 250.50,711.54 250.00,714.00"/>
    </edge>
    <edge id=":A1B1.260.00_0" function="internal">
        <lane id=":A1B1.260.00_0_0" index="0" speed="13.89" length="8.40" shape="506.00,496.80 514.00,496.80"/>
        <lane id=":A1B1.260.00_0_1" index="1" speed="13.89" length="8.40" shape="506.00,496.80 508.46,497.30 510.00,498.40 511.54,499.50 514.00,500.00"/>
    </edge>
    <edge id=":A2_0" function="internal">
        <lane id=":A2_0_0" index="0" speed="6.51" length="9.03" shape="246.80,758.80 246.45,756.35 245.40,754.60 243.65,753.55 241.20,753.20"/>
    </edge>
    <edge id=":A2_1" function="internal">
        <lane id=":A2_1_0" index="0" speed="13.89" length="17.60" shape="246.80,758.80 246.80,741.20"/>
    </edge>
    <edge id=":A2_2" function="internal">
        <lane id=":A2_2_0" index="0" speed="8.67" length="5.56" shape="250.00,758.80 250.55,753.55 250.66,753.29"/>
    </edge>
    <edge id=":A2_12" function="internal">
        <lane id=":A2_12_0" index="0" speed="8.67" length="11.29" shape="250.66,753.29 252.20,749.80 254.95,747.55 258.80,746.80"/>
    </edge>
    <edge id=":A2_3" function="internal">
        <lane id=":A2_3_0" index="0" speed="6.51" length="9.03" shape="258.80,753.20 256.35,753.55 254.60,754.60 253.55,756.35 253.20,758.80"/>
    </edge>
    <edge id=":A2_4" function="internal">
        <lane id=":A2_4_0" index="0" speed="13.89" length="17.60" shape="258.80,753.20 241.20,753.20"/>
    </edge>
    <edge id=":A2_5" function="internal">
        <lane id=":A2_5_0" index="0" speed="8.67" length="16.85" shape="258.80,750.00 253.55,749.45 249.80,747.80 247.55,745.05 246.80,741.20"/>
    </edge>
    <edge id=":A2_6" function="internal">
        <lane id=":A2_6_0" index="0" speed="6.51" length="9.03" shape="253.20,741.20 253.55,743.65 254.60,745.40 256.35,746.45 258.80,746.80"/>
    </edge>
    <edge id=":A2_7" function="internal">
        <lane id=":A2_7_0" index="0" speed="13.89" length="17.60" shape="253.20,741.20 253.20,758.80"/>
    </edge>
    <edge id=":A2_8" function="internal">
        <lane id=":A2_8_0" index="0" speed="8.67" length="5.56" shape="250.00,741.20 249.45,746.45 249.34,746.71"/>
    </edge>
    <edge id=":A2_13" function="internal">
        <lane id=":A2_13_0" index="0" speed="8.67" length="11.29" shape="249.34,746.71 247.80,750.20 245.05,752.45 241.20,753.20"/>
    </edge>
    <edge id=":A2_9" function="internal">
        <lane id=":A2_9_0" index="0" speed="6.51" length="9.03" shape="241.20,746.80 243.65,746.45 245.40,745.40 246.45,743.65 246.80,741.20"/>
    </edge>
    <edge id=":A2_10" function="internal">
        <lane id=":A2_10_0" index="0" speed="13.89" length="17.60" shape="241.20,746.80 258.80,746.80"/>
    </edge>
    <edge id=":A2_11" function="internal">
        <lane id=":A2_11_0" index="0" speed="8.67" length="16.85" shape="241.20,750.00 246.45,750.55 250.20,752.20 252.45,754.95 253.20,758.80"/>
    </edge>
    <edge id=":A2A1.210.00_0" function="internal">
        <lane id=":A2A1.210.00_0_0" index="0" speed="13.89" length="8.40" shape="246.80,544.00 246.80,536.00"/>
        <lane id=":A2A1.210.00_0_1" index="1" speed="13.89" length="8.40" shape="246.80,544.00 247.30,541.54 248.40,540.00 249.50,538.46 250.00,536.00"/>
    </edge>
    <edge id=":A2B2.260.00_0" function="internal">
        <lane id=":A2B2.260.00_0_0" index="0" speed="13.89" length="8.40" shape="506.00,746.80 514.00,746.80"/>
        <lane id=":A2B2.260.00_0_1" index="1" speed="13.89" length="8.40" shape="506.00,746.80 508.46,747.30 510.00,748.40 511.54,749.50 514.00,750.00"/>
    </edge>
    <edge id=":B0_0" function="internal">
        <lane id=":B0_0_0" index="0" speed="6.51" length="9.03" shape="546.80,258.80 546.45,256.35 545.40,254.60 543.65,253.55 541.20,253.20"/>
    </edge>
    <edge id=":B0_1" function="internal">
        <lane id=":B0_1_0" index="0" speed="13.89" length="17.60" shape="546.80,258.80 546.80,241.20"/>
    </edge>
    <edge id=":B0_2" function="internal">
        <lane id=":B0_2_0" index="0" speed="8.67" length="5.56" shape="550.00,258.80 550.55,253.55 550.66,253.29"/>
    </edge>
    <edge id=":B0_12" function="internal">
        <lane id=":B0_12_0" index="0" speed="8.67" length="11.29" shape="550.66,253.29 552.20,249.80 554.95,247.55 558.80,246.80"/>
    </edge>
    <edge id=":B0_3" function="internal">
        <lane id=":B0_3_0" index="0" speed="6.51" length="9.03" shape="558.80,253.20 556.35,253.55 554.60,254.60 553.55,256.35 553.20,258.80"/>
    </edge>
    <edge id=":B0_4" function="internal">
        <lane id=":B0_4_0" index="0" speed="13.89" length="17.60" shape="558.80,253.20 541.20,253.20"/>
    </edge>
    <edge id=":B0_5" function="internal">
        <lane id=":B0_5_0" index="0" speed="8.67" length="5.56" shape="558.80,250.00 553.55,249.45 553.29,249.34"/>
    </edge>
    <edge id=":B0_13" function="internal">
        <lane id=":B0_13_0" index="0" speed="8.67" length="11.29" shape="553.29,249.34 549.80,247.80 547.55,245.05 546.80,241.20"/>
    </edge>
    <edge id=":B0_6" function="internal">
        <lane id=":B0_6_0" index="0" speed="6.51" length="9.03" shape="553.20,241.20 553.55,243.65 554.60,245.40 556.35,246.45 558.80,246.80"/>
    </edge>
    <edge id=":B0_7" function="internal">
        <lane id=":B0_7_0" index="0" speed="13.89" length="17.60" shape="553.20,241.20 553.20,258.80"/>
    </edge>
    <edge id=":B0_8" function="internal">
        <lane id=":B0_8_0" index="0" speed="8.67" length="5.56" shape="550.00,241.20 549.45,246.45 549.34,246.71"/>
    </edge>
    <edge id=":B0_14" function="internal">
        <lane id=":B0_14_0" index="0" speed="8.67" length="11.29" shape="549.34,246.71 547.80,250.20 545.05,252.45 541.20,253.20"/>
    </edge>
    <edge id=":B0_9" function="internal">
        <lane id=":B0_9_0" index="0" speed="6.51" length="9.03" shape="541.20,246.80 543.65,246.45 545.40,245.40 546.45,243.65 546.80,241.20"/>
    </edge>
    <edge id=":B0_10" function="internal">
        <lane id=":B0_10_0" index="0" speed="13.89" length="17.60" shape="541.20,246.80 558.80,246.80"/>
    </edge>
    <edge id=":B0_11" function="internal">
        <lane id=":B0_11_0" index="0" speed="8.67" length="5.56" shape="541.20,250.00 546.45,250.55 546.71,250.66"/>
    </edge>
    <edge id=":B0_15" function="internal">
        <lane id=":B0_15_0" index="0" speed="8.67" length="11.29" shape="546.71,250.66 550.20,252.20 552.45,254.95 553.20,258.80"/>
    </edge>
    <edge id=":B0A0.260.00_0" function="internal">
        <lane id=":B0A0.260.00_0_0" index="0" speed="13.89" length="8.40" shape="294.00,253.20 286.00,253.20"/>
        <lane id=":B0A0.260.00_0_1" index="1" speed="13.89" length="8.40" shape="294.00,253.20 291.54,252.70 290.00,251.60 288.46,250.50 286.00,250.00"/>
    </edge>
    <edge id=":B0B1.210.00_0" function="internal">
        <lane id=":B0B1.210.00_0_0" index="0" speed="13.89" length="8.40" shape="553.20,456.00 553.20,464.00"/>
        <lane id=":B0B1.210.00_0_1" index="1" speed="13.89" length="8.40" shape="553.20,456.00 552.70,458.46 551.60,460.00 550.50,461.54 550.00,464.00"/>
    </edge>
    <edge id=":B0C0.260.00_0" function="internal">
        <lane id=":B0C0.260.00_0_0" index="0" speed="13.89" length="8.40" shape="806.00,246.80 814.00,246.80"/>
        <lane id=":B0C0.260.00_0_1" index="1" speed="13.89" length="8.40" shape="806.00,246.80 808.46,247.30 810.00,248.40 811.54,249.50 814.00,250.00"/>
    </edge>
    <edge id=":B1_0" function="internal">
        <lane id=":B1_0_0" index="0" speed="6.51" length="9.03" shape="546.80,508.80 546.45,506.35 545.40,504.60 543.65,503.55 541.20,503.20"/>
    </edge>
    <edge id=":B1_1" function="internal">
        <lane id=":B1_1_0" index="0" speed="13.89" length="17.60" shape="546.80,508.80 546.80,491.20"/>
    </edge>
    <edge id=":B1_2" function="internal">
        <lane id=":B1_2_0" index="0" speed="8.67" length="5.56" shape="550.00,508.80 550.55,503.55 550.66,503.29"/>
    </edge>
    <edge id=":B1_12" function="internal">
        <lane id=":B1_12_0" index="0" speed="8.67" length="11.29" shape="550.66,503.29 552.20,499.80 554.95,497.55 558.80,496.80"/>
    </edge>
    <edge id=":B1_3" function="internal">
        <lane id=":B1_3_0" index="0" speed="6.51" length="9.03" shape="558.80,503.20 556.35,503.55 554.60,504.60 553.55,506.35 553.20,508.80"/>
    </edge>
    <edge id=":B1_4" function="internal">
        <lane id=":B1_4_0" index="0" speed="13.89" length="17.60" shape="558.80,503.20 541.20,503.20"/>
    </edge>
    <edge id=":B1_5" function="internal">
        <lane id=":B1_5_0" index="0" speed="8.67" length="5.56" shape="558.80,500.00 553.55,499.45 553.29,499.34"/>
    </edge>
    <edge id=":B1_13" function="internal">
        <lane id=":B1_13_0" index="0" speed="8.67" length="11.29" shape="553.29,499.34 549.80,497.80 547.55,495.05 546.80,491.20"/>
    </edge>
    <edge id=":B1_6" function="internal">
        <lane id=":B1_6_0" index="0" speed="6.51" length="9.03" shape="553.20,491.20 553.55,493.65 554.60,495.40 556.35,496.45 558.80,496.80"/>
    </edge>
    <edge id=":B1_7" function="internal">
        <lane id=":B1_7_0" index="0" speed="13.89" length="17.60" shape="553.20,491.20 553.20,508.80"/>
    </edge>
    <edge id=":B1_8" function="internal">
        <lane id=":B1_8_0" index="0" speed="8.67" length="5.56" shape="550.00,491.20 549.45,496.45 549.34,496.71"/>
    </edge>
    <edge id=":B1_14" function="internal">
        <lane id=":B1_14_0" index="0" speed="8.67" length="11.29" shape="549.34,496.71 547.80,500.20 545.05,502.45 541.20,503.20"/>
    </edge>
    <edge id=":B1_9" function="internal">
        <lane id=":B1_9_0" index="0" speed="6.51" length="9.03" shape="541.20,496.80 543.65,496.45 545.40,495.40 546.45,493.65 546.80,491.20"/>
    </edge>
    <edge id=":B1_10" function="internal">
        <lane id=":B1_10_0" index="0" speed="13.89" length="17.60" shape="541.20,496.80 558.80,496.80"/>
    </edge>
    <edge id=":B1_11" function="internal">
        <lane id=":B1_11_0" index="0" speed="8.67" length="5.56" shape="541.20,500.00 546.45,500.55 546.71,500.66"/>
    </edge>
    <edge id=":B1_15" function="internal">
        <lane id=":B1_15_0" index="0" speed="8.67" length="11.29" shape="546.71,500.66 550.20,502.20 552.45,504.95 553.20,508.80"/>
    </edge>
    <edge id=":B1A1.260.00_0" function="internal">
        <lane id=":B1A1.260.00_0_0" index="0" speed="13.89" length="8.40" shape="294.00,503.20 286.00,503.20"/>
        <lane id=":B1A1.260.00_0_1" index="1" speed="13.89" length="8.40" shape="294.00,503.20 291.54,502.70 290.00,501.60 288.46,500.50 286.00,500.00"/>
    </edge>
    <edge id=":B1B0.210.00_0" function="internal">
        <lane id=":B1B0.210.00_0_0" index="0" speed="13.89" length="8.40" shape="546.80,294.00 546.80,286.00"/>
        <lane id=":B1B0.210.00_0_1" index="1" speed="13.89" length="8.40" shape="546.80,294.00 547.30,291.54 548.40,290.00 549.50,288.46 550.00,286.00"/>
    </edge>
    <edge id=":B1B2.210.00_0" function="internal">
        <lane id=":B1B2.210.00_0_0" index="0" speed="13.89" length="8.40" shape="553.20,706.00 553.20,714.00"/>
        <lane id=":B1B2.210.00_0_1" index="1" speed="13.89" length="8.40" shape="553.20,706.00 552.70,708.46 551.60,710.00 550.50,711.54 550.00,714.00"/>
    </edge>
    <edge id=":B1C1.260.00_0" function="internal">
        <lane id=":B1C1.260.00_0_0" index="0" speed="13.89" length="8.40" shape="806.00,496.80 814.00,496.80"/>
        <lane id=":B1C1.260.00_0_1" index="1" speed="13.89" length="8.40" shape="806.00,496.80 808.46,497.30 810.00,498.40 811.54,499.50 814.00,500.00"/>
    </edge>
    <edge id=":B2_0" function="internal">
        <lane id=":B2_0_0" index="0" speed="6.51" length="9.03" shape="546.80,758.80 546.45,756.35 545.40,754.60 543.65,753.55 541.20,753.20"/>
    </edge>
    <edge id=":B2_1" function="internal">
        <lane id=":B2_1_0" index="0" speed="13.89" length="17.60" shape="546.80,758.80 546.80,741.20"/>
    </edge>
    <edge id=":B2_2" function="internal">
        <lane id=":B2_2_0" index="0" speed="8.67" length="5.56" shape="550.00,758.80 550.55,753.55 550.66,753.29"/>
    </edge>
    <edge id=":B2_12" function="internal">
        <lane id=":B2_12_0" index="0" speed="8.67" length="11.29" shape="550.66,753.29 552.20,749.80 554.95,747.55 558.80,746.80"/>
    </edge>
    <edge id=":B2_3" function="internal">
        <lane id=":B2_3_0" index="0" speed="6.51" length="9.03" shape="558.80,753.20 556.35,753.55 554.60,754.60 553.55,756.35 553.20,758.80"/>
    </edge>
    <edge id=":B2_4" function="internal">
        <lane id=":B2_4_0" index="0" speed="13.89" length="17.60" shape="558.80,753.20 541.20,753.20"/>
    </edge>
    <edge id=":B2_5" function="internal">
        <lane id=":B2_5_0" index="0" speed="8.67" length="5.56" shape="558.80,750.00 553.55,749.45 553.29,749.34"/>
    </edge>
    <edge id=":B2_13" function="internal">
        <lane id=":B2_13_0" index="0" speed="8.67" length="11.29" shape="553.29,749.34 549.80,747.80 547.55,745.05 546.80,741.20"/>
    </edge>
    <edge id=":B2_6" function="internal">
        <lane id=":B2_6_0" index="0" speed="6.51" length="9.03" shape="553.20,741.20 553.55,743.65 554.60,745.40 556.35,746.45 558.80,746.80"/>
    </edge>
    <edge id=":B2_7" function="internal">
        <lane id=":B2_7_0" index="0" speed="13.89" length="17.60" shape="553.20,741.20 553.20,758.80"/>
    </edge>
    <edge id=":B2_8" function="internal">
        <lane id=":B2_8_0" index="0" speed="8.67" length="5.56" shape="550.00,741.20 549.45,746.45 549.34,746.71"/>
    </edge>
    <edge id=":B2_14" function="internal">
        <lane id=":B2_14_0" index="0" speed="8.67" length="11.29" shape="549.34,746.71 547.80,750.20 545.05,752.45 541.20,753.20"/>
    </edge>
    <edge id=":B2_9" function="internal">
        <lane id=":B2_9_0" index="0" speed="6.51" length="9.03" shape="541.20,746.80 543.65,746.45 545.40,745.40 546.45,743.65 546.80,741.20"/>
    </edge>
    <edge id=":B2_10" function="internal">
        <lane id=":B2_10_0" index="0" speed="13.89" length="17.60" shape="541.20,746.80 558.80,746.80"/>
    </edge>
    <edge id=":B2_11" function="internal">
        <lane id=":B2_11_0" index="0" speed="8.67" length="5.56" shape="541.20,750.00 546.45,750.55 546.71,750.66"/>
    </edge>
    <edge id=":B2_15" function="internal">
        <lane id=":B2_15_0" index="0" speed="8.67" length="11.29" shape="546.71,750.66 550.20,752.20 552.45,754.95 553.20,758.80"/>
    </edge>
    <edge id=":B2A2.260.00_0" function="internal">
        <lane id=":B2A2.260.00_0_0" index="0" speed="13.89" length="8.40" shape="294.00,753.20 286.00,753.20"/>
        <lane id=":B2A2.260.00_0_1" index="1" speed="13.89" length="8.40" shape="294.00,753.20 291.54,752.70 290.00,751.60 288.46,750.50 286.00,750.00"/>
    </edge>
    <edge id=":B2B1.210.00_0" function="internal">
        <lane id=":B2B1.210.00_0_0" index="0" speed="13.89" length="8.40" shape="546.80,544.00 546.80,536.00"/>
        <lane id=":B2B1.210.00_0_1" index="1" speed="13.89" length="8.40" shape="546.80,544.00 547.30,541.54 548.40,540.00 549.50,538.46 550.00,536.00"/>
    </edge>
    <edge id=":B2C2.260.00_0" function="internal">
        <lane id=":B2C2.260.00_0_0" index="0" speed="13.89" length="8.40" shape="806.00,746.80 814.00,746.80"/>
        <lane id=":B2C2.260.00_0_1" index="1" speed="13.89" length="8.40" shape="806.00,746.80 808.46,747.30 810.00,748.40 811.54,749.50 814.00,750.00"/>
    </edge>
    <edge id=":C0_0" function="internal">
        <lane id=":C0_0_0" index="0" speed="6.51" length="9.03" shape="846.80,258.80 846.45,256.35 845.40,254.60 843.65,253.55 841.20,253.20"/>
    </edge>
    <edge id=":C0_1" function="internal">
        <lane id=":C0_1_0" index="0" speed="13.89" length="17.60" shape="846.80,258.80 846.80,241.20"/>
    </edge>
    <edge id=":C0_2" function="internal">
        <lane id=":C0_2_0" index="0" speed="8.67" length="5.56" shape="850.00,258.80 850.55,253.55 850.66,253.29"/>
    </edge>
    <edge id=":C0_12" function="internal">
        <lane id=":C0_12_0" index="0" speed="8.67" length="11.29" shape="850.66,253.29 852.20,249.80 854.95,247.55 858.80,246.80"/>
    </edge>
    <edge id=":C0_3" function="internal">
        <lane id=":C0_3_0" index="0" speed="6.51" length="9.03" shape="858.80,253.20 856.35,253.55 854.60,254.60 853.55,256.35 853.20,258.80"/>
    </edge>
    <edge id=":C0_4" function="internal">
        <lane id=":C0_4_0" index="0" speed="13.89" length="17.60" shape="858.80,253.20 841.20,253.20"/>
    </edge>
    <edge id=":C0_5" function="internal">
        <lane id=":C0_5_0" index="0" speed="8.67" length="16.85" shape="858.80,250.00 853.55,249.45 849.80,247.80 847.55,245.05 846.80,241.20"/>
    </edge>
    <edge id=":C0_6" function="internal">
        <lane id=":C0_6_0" index="0" speed="6.51" length="9.03" shape="853.20,241.20 853.55,243.65 854.60,245.40 856.35,246.45 858.80,246.80"/>
    </edge>
    <edge id=":C0_7" function="internal">
        <lane id=":C0_7_0" index="0" speed="13.89" length="17.60" shape="853.20,241.20 853.20,258.80"/>
    </edge>
    <edge id=":C0_8" function="internal">
        <lane id=":C0_8_0" index="0" speed="8.67" length="5.56" shape="850.00,241.20 849.45,246.45 849.34,246.71"/>
    </edge>
    <edge id=":C0_13" function="internal">
        <lane id=":C0_13_0" index="0" speed="8.67" length="11.29" shape="849.34,246.71 847.80,250.20 845.05,252.45 841.20,253.20"/>
    </edge>
    <edge id=":C0_9" function="internal">
        <lane id=":C0_9_0" index="0" speed="6.51" length="9.03" shape="841.20,246.80 843.65,246.45 845.40,245.40 846.45,243.65 846.80,241.20"/>
    </edge>
    <edge id=":C0_10" function="internal">
        <lane id=":C0_10_0" index="0" speed="13.89" length="17.60" shape="841.20,246.80 858.80,246.80"/>
    </edge>
    <edge id=":C0_11" function="internal">
        <lane id=":C0_11_0" index="0" speed="8.67" length="16.85" shape="841.20,250.00 846.45,250.55 850.20,252.20 852.45,254.95 853.20,258.80"/>
    </edge>
    <edge id=":C0B0.260.00_0" function="internal">
        <lane id=":C0B0.260.00_0_0" index="0" speed="13.89" length="8.40" shape="594.00,253.20 586.00,253.20"/>
        <lane id=":C0B0.260.00_0_1" index="1" speed="13.89" length="8.40" shape="594.00,253.20 591.54,252.70 590.00,251.60 588.46,250.50 586.00,250.00"/>
    </edge>
    <edge id=":C0C1.210.00_0" function="internal">
        <lane id=":C0C1.210.00_0_0" index="0" speed="13.89" length="8.40" shape="853.20,456.00 853.20,464.00"/>
        <lane id=":C0C1.210.00_0_1" index="1" speed="13.89" length="8.40" shape="853.20,456.00 852.70,458.46 851.60,460.00 850.50,461.54 850.00,464.00"/>
    </edge>
    <edge id=":C1_0" function="internal">
        <lane id=":C1_0_0" index="0" speed="6.51" length="9.03" shape="846.80,508.80 846.45,506.35 845.40,504.60 843.65,503.55 841.20,503.20"/>
    </edge>
    <edge id=":C1_1" function="internal">
        <lane id=":C1_1_0" index="0" speed="13.89" length="17.60" shape="846.80,508.80 846.80,491.20"/>
    </edge>
    <edge id=":C1_2" function="internal">
        <lane id=":C1_2_0" index="0" speed="8.67" length="5.56" shape="850.00,508.80 850.55,503.55 850.66,503.29"/>
    </edge>
    <edge id=":C1_12" function="internal">
        <lane id=":C1_12_0" index="0" speed="8.67" length="11.29" shape="850.66,503.29 852.20,499.80 854.95,497.55 858.80,496.80"/>
    </edge>
    <edge id=":C1_3" function="internal">
        <lane id=":C1_3_0" index="0" speed="6.51" length="9.03" shape="858.80,503.20 856.35,503.55 854.60,504.60 853.55,506.35 853.20,508.80"/>
    </edge>
    <edge id=":C1_4" function="internal">
        <lane id=":C1_4_0" index="0" speed="13.89" length="17.60" shape="858.80,503.20 841.20,503.20"/>
    </edge>
    <edge id=":C1_5" function="internal">
        <lane id=":C1_5_0" index="0" speed="8.67" length="5.56" shape="858.80,500.00 853.55,499.45 853.29,499.34"/>
    </edge>
    <edge id=":C1_13" function="internal">
        <lane id=":C1_13_0" index="0" speed="8.67" length="11.29" shape="853.29,499.34 849.80,497.80 847.55,495.05 846.80,491.20"/>
    </edge>
    <edge id=":C1_6" function="internal">
        <lane id=":C1_6_0" index="0" speed="6.51" length="9.03" shape="853.20,491.20 853.55,493.65 854.60,495.40 856.35,496.45 858.80,496.80"/>
    </edge>
    <edge id=":C1_7" function="internal">
        <lane id=":C1_7_0" index="0" speed="13.89" length="17.60" shape="853.20,491.20 853.20,508.80"/>
    </edge>
    <edge id=":C1_8" function="internal">
        <lane id=":C1_8_0" index="0" speed="8.67" length="5.56" shape="850.00,491.20 849.45,496.45 849.34,496.71"/>
    </edge>
    <edge id=":C1_14" function="internal">
        <lane id=":C1_14_0" index="0" speed="8.67" length="11.29" shape="849.34,496.71 847.80,500.20 845.05,502.45 841.20,503.20"/>
    </edge>
    <edge id=":C1_9" function="internal">
        <lane id=":C1_9_0" index="0" speed="6.51" length="9.03" shape="841.20,496.80 843.65,496.45 845.40,495.40 846.45,493.65 846.80,491.20"/>
    </edge>
    <edge id=":C1_10" function="internal">
        <lane id=":C1_10_0" index="0" speed="13.89" length="17.60" shape="841.20,496.80 858.80,496.80"/>
    </edge>
    <edge id=":C1_11" function="internal">
        <lane id=":C1_11_0" index="0" speed="8.67" length="5.56" shape="841.20,500.00 846.45,500.55 846.71,500.66"/>
    </edge>
    <edge id=":C1_15" function="internal">
        <lane id=":C1_15_0" index="0" speed="8.67" length="11.29" shape="846.71,500.66 850.20,502.20 852.45,504.95 853.20,508.80"/>
    </edge>
    <edge id=":C1B1.260.00_0" function="internal">
        <lane id=":C1B1.260.00_0_0" index="0" speed="13.89" length="8.40" shape="594.00,503.20 586.00,503.20"/>
        <lane id=":C1B1.260.00_0_1" index="1" speed="13.89" length="8.40" shape="594.00,503.20 591.54,502.70 590.00,501.60 588.46,500.50 586.00,500.00"/>
    </edge>
    <edge id=":C1C0.210.00_0" function="internal">
        <lane id=":C1C0.210.00_0_0" index="0" speed="13.89" length="8.40" shape="846.80,294.00 846.80,286.00"/>
        <lane id=":C1C0.210.00_0_1" index="1" speed="13.89" length="8.40" shape="846.80,294.00 847.30,291.54 848.40,290.00 849.50,288.46 850.00,286.00"/>
    </edge>
    <edge id=":C1C2.210.00_0" function="internal">
        <lane id=":C1C2.210.00_0_0" index="0" speed="13.89" length="8.40" shape="853.20,706.00 853.20,714.00"/>
        <lane id=":C1C2.210.00_0_1" index="1" speed="13.89" length="8.40" shape="853.20,706.00 852.70,708.46 851.60,710.00 850.50,711.54 850.00,714.00"/>
    </edge>
    <edge id=":C2_0" function="internal">
        <lane id=":C2_0_0" index="0" speed="6.51" length="9.03" shape="846.80,758.80 846.45,756.35 845.40,754.60 843.65,753.55 841.20,753.20"/>
    </edge>
    <edge id=":C2_1" function="internal">
        <lane id=":C2_1_0" index="0" speed="13.89" length="17.60" shape="846.80,758.80 846.80,741.20"/>
    </edge>
    <edge id=":C2_2" function="internal">
        <lane id=":C2_2_0" index="0" speed="8.67" length="5.56" shape="850.00,758.80 850.55,753.55 850.66,753.29"/>
    </edge>
    <edge id=":C2_12" function="internal">
        <lane id=":C2_12_0" index="0" speed="8.67" length="11.29" shape="850.66,753.29 852.20,749.80 854.95,747.55 858.80,746.80"/>
    </edge>
    <edge id=":C2_3" function="internal">
        <lane id=":C2_3_0" index="0" speed="6.51" length="9.03" shape="858.80,753.20 856.35,753.55 854.60,754.60 853.55,756.35 853.20,758.80"/>
    </edge>
    <edge id=":C2_4" function="internal">
        <lane id=":C2_4_0" index="0" speed="13.89" length="17.60" shape="858.80,753.20 841.20,753.20"/>
    </edge>
    <edge id=":C2_5" function="internal">
        <lane id=":C2_5_0" index="0" speed="8.67" length="16.85" shape="858.80,750.00 853.55,749.45 849.80,747.80 847.55,745.05 846.80,741.20"/>
    </edge>
    <edge id=":C2_6" function="internal">
        <lane id=":C2_6_0" index="0" speed="6.51" length="9.03" shape="853.20,741.20 853.55,743.65 854.60,745.40 856.35,746.45 858.80,746.80"/>
    </edge>
    <edge id=":C2_7" function="internal">
        <lane id=":C2_7_0" index="0" speed="13.89" length="17.60" shape="853.20,741.20 853.20,758.80"/>
    </edge>
    <edge id=":C2_8" function="internal">
        <lane id=":C2_8_0" index="0" speed="8.67" length="5.56" shape="850.00,741.20 849.45,746.45 849.34,746.71"/>
    </edge>
    <edge id=":C2_13" function="internal">
        <lane id=":C2_13_0" index="0" speed="8.67" length="11.29" shape="849.34,746.71 847.80,750.20 845.05,752.45 841.20,753.20"/>
    </edge>
    <edge id=":C2_9" function="internal">
        <lane id=":C2_9_0" index="0" speed="6.51" length="9.03" shape="841.20,746.80 843.65,746.45 845.40,745.40 846.45,743.65 846.80,741.20"/>
    </edge>
    <edge id=":C2_10" function="internal">
        <lane id=":C2_10_0" index="0" speed="13.89" length="17.60" shape="841.20,746.80 858.80,746.80"/>
    </edge>
    <edge id=":C2_11" function="internal">
        <lane id=":C2_11_0" index="0" speed="8.67" length="16.85" shape="841.20,750.00 846.45,750.55 850.20,752.20 852.45,754.95 853.20,758.80"/>
    </edge>
    <edge id=":C2B2.260.00_0" function="internal">
        <lane id=":C2B2.260.00_0_0" index="0" speed="13.89" length="8.40" shape="594.00,753.20 586.00,753.20"/>
        <lane id=":C2B2.260.00_0_1" index="1" speed="13.89" length="8.40" shape="594.00,753.20 591.54,752.70 590.00,751.60 588.46,750.50 586.00,750.00"/>
    </edge>
    <edge id=":C2C1.210.00_0" function="internal">
        <lane id=":C2C1.210.00_0_0" index="0" speed="13.89" length="8.40" shape="846.80,544.00 846.80,536.00"/>
        <lane id=":C2C1.210.00_0_1" index="1" speed="13.89" length="8.40" shape="846.80,544.00 847.30,541.54 848.40,540.00 849.50,538.46 850.00,536.00"/>
    </edge>
    <edge id=":bottom0A0.210.00_0" function="internal">
        <lane id=":bottom0A0.210.00_0_0" index="0" speed="13.89" length="8.40" shape="253.20,206.00 253.20,214.00"/>
        <lane id=":bottom0A0.210.00_0_1" index="1" speed="13.89" length="8.40" shape="253.20,206.00 252.70,208.46 251.60,210.00 250.50,211.54 250.00,214.00"/>
    </edge>
    <edge id=":bottom1B0.210.00_0" function="internal">
        <lane id=":bottom1B0.210.00_0_0" index="0" speed="13.89" length="8.40" shape="553.20,206.00 553.20,214.00"/>
        <lane id=":bottom1B0.210.00_0_1" index="1" speed="13.89" length="8.40" shape="553.20,206.00 552.70,208.46 551.60,210.00 550.50,211.54 550.00,214.00"/>
    </edge>
    <edge id=":bottom2C0.210.00_0" function="internal">
        <lane id=":bottom2C0.210.00_0_0" index="0" speed="13.89" length="8.40" shape="853.20,206.00 853.20,214.00"/>
        <lane id=":bottom2C0.210.00_0_1" index="1" speed="13.89" length="8.40" shape="853.20,206.00 852.70,208.46 851.60,210.00 850.50,211.54 850.00,214.00"/>
    </edge>
    <edge id=":left0A0.210.00_0" function="internal">
        <lane id=":left0A0.210.00_0_0" index="0" speed="13.89" length="8.40" shape="206.00,246.80 214.00,246.80"/>
        <lane id=":left0A0.210.00_0_1" index="1" speed="13.89" length="8.40" shape="206.00,246.80 208.46,247.30 210.00,248.40 211.54,249.50 214.00,250.00"/>
    </edge>
    <edge id=":left1A1.210.00_0" function="internal">
        <lane id=":left1A1.210.00_0_0" index="0" speed="13.89" length="8.40" shape="206.00,496.80 214.00,496.80"/>
        <lane id=":left1A1.210.00_0_1" index="1" speed="13.89" length="8.40" shape="206.00,496.80 208.46,497.30 210.00,498.40 211.54,499.50 214.00,500.00"/>
    </edge>
    <edge id=":left2A2.210.00_0" function="internal">
        <lane id=":left2A2.210.00_0_0" index="0" speed="13.89" length="8.40" shape="206.00,746.80 214.00,746.80"/>
        <lane id=":left2A2.210.00_0_1" index="1" speed="13.89" length="8.40" shape="206.00,746.80 208.46,747.30 210.00,748.40 211.54,749.50 214.00,750.00"/>
    </edge>
    <edge id=":right0C0.210.00_0" function="internal">
        <lane id=":right0C0.210.00_0_0" index="0" speed="13.89" length="8.40" shape="894.00,253.20 886.00,253.20"/>
        <lane id=":right0C0.210.00_0_1" index="1" speed="13.89" length="8.40" shape="894.00,253.20 891.54,252.70 890.00,251.60 888.46,250.50 886.00,250.00"/>
    </edge>
    <edge id=":right1C1.210.00_0" function="internal">
        <lane id=":right1C1.210.00_0_0" index="0" speed="13.89" length="8.40" shape="894.00,503.20 886.00,503.20"/>
        <lane id=":right1C1.210.00_0_1" index="1" speed="13.89" length="8.40" shape="894.00,503.20 891.54,502.70 890.00,501.60 888.46,500.50 886.00,500.00"/>
    </edge>
    <edge id=":right2C2.210.00_0" function="internal">
        <lane id=":right2C2.210.00_0_0" index="0" speed="13.89" length="8.40" shape="894.00,753.20 886.00,753.20"/>
        <lane id=":right2C2.210.00_0_1" index="1" speed="13.89" length="8.40" shape="894.00,753.20 891.54,752.70 890.00,751.60 888.46,750.50 886.00,750.00"/>
    </edge>
    <edge id=":top0A2.210.00_0" function="internal">
        <lane id=":top0A2.210.00_0_0" index="0" speed="13.89" length="8.40" shape="246.80,794.00 246.80,786.00"/>
        <lane id=":top0A2.210.00_0_1" index="1" speed="13.89" length="8.40" shape="246.80,794.00 247.30,791.54 248.40,790.00 249.50,788.46 250.00,786.00"/>
    </edge>
    <edge id=":top1B2.210.00_0" function="internal">
        <lane id=":top1B2.210.00_0_0" index="0" speed="13.89" length="8.40" shape="546.80,794.00 546.80,786.00"/>
        <lane id=":top1B2.210.00_0_1" index="1" speed="13.89" length="8.40" shape="546.80,794.00 547.30,791.54 548.40,790.00 549.50,788.46 550.00,786.00"/>
    </edge>
    <edge id=":top2C2.210.00_0" function="internal">
        <lane id=":top2C2.210.00_0_0" index="0" speed="13.89" length="8.40" shape="846.80,794.00 846.80,786.00"/>
        <lane id=":top2C2.210.00_0_1" index="1" speed="13.89" length="8.40" shape="846.80,794.00 847.30,791.54 848.40,790.00 849.50,788.46 850.00,786.00"/>
    </edge>

    <edge id="A0A1" from="A0" to="A0A1.210.00" priority="-1" shape="251.60,250.00 251.60,460.00">
        <lane id="A0A1_0" index="0" speed="13.89" length="197.20" shape="253.20,258.80 253.20,456.00"/>
    </edge>
    <edge id="A0A1.210.00" from="A0A1.210.00" to="A1" priority="-1" shape="248.40,460.00 248.40,500.00">
        <lane id="A0A1.210.00_0" index="0" speed="13.89" length="27.20" shape="253.20,464.00 253.20,491.20"/>
        <lane id="A0A1.210.00_1" index="1" speed="13.89" length="27.20" shape="250.00,464.00 250.00,491.20"/>
    </edge>
    <edge id="A0B0" from="A0" to="A0B0.260.00" priority="-1" shape="250.00,248.40 510.00,248.40">
        <lane id="A0B0_0" index="0" speed="13.89" length="247.20" shape="258.80,246.80 506.00,246.80"/>
    </edge>
    <edge id="A0B0.260.00" from="A0B0.260.00" to="B0" priority="-1" shape="510.00,251.60 550.00,251.60">
        <lane id="A0B0.260.00_0" index="0" speed="13.89" length="27.20" shape="514.00,246.80 541.20,246.80"/>
        <lane id="A0B0.260.00_1" index="1" speed="13.89" length="27.20" shape="514.00,250.00 541.20,250.00"/>
    </edge>
    <edge id="A0bottom0" from="A0" to="bottom0" priority="-1" shape="248.40,250.00 248.40,0.00">
        <lane id="A0bottom0_0" index="0" speed="13.89" length="241.20" shape="246.80,241.20 246.80,0.00"/>
    </edge>
    <edge id="A0left0" from="A0" to="left0" priority="-1" shape="250.00,251.60 0.00,251.60">
        <lane id="A0left0_0" index="0" speed="13.89" length="241.20" shape="241.20,253.20 0.00,253.20"/>
    </edge>
    <edge id="A1A0" from="A1" to="A1A0.210.00" priority="-1" shape="248.40,500.00 248.40,290.00">
        <lane id="A1A0_0" index="0" speed="13.89" length="197.20" shape="246.80,491.20 246.80,294.00"/>
    </edge>
    <edge id="A1A0.210.00" from="A1A0.210.00" to="A0" priority="-1" shape="251.60,290.00 251.60,250.00">
        <lane id="A1A0.210.00_0" index="0" speed="13.89" length="27.20" shape="246.80,286.00 246.80,258.80"/>
        <lane id="A1A0.210.00_1" index="1" speed="13.89" length="27.20" shape="250.00,286.00 250.00,258.80"/>
    </edge>
    <edge id="A1A2" from="A1" to="A1A2.210.00" priority="-1" shape="251.60,500.00 251.60,710.00">
        <lane id="A1A2_0" index="0" speed="13.89" length="197.20" shape="253.20,508.80 253.20,706.00"/>
    </edge>
    <edge id="A1A2.210.00" from="A1A2.210.00" to="A2" priority="-1" shape="248.40,710.00 248.40,750.00">
        <lane id="A1A2.210.00_0" index="0" speed="13.89" length="27.20" shape="253.20,714.00 253.20,741.20"/>
        <lane id="A1A2.210.00_1" index="1" speed="13.89" length="27.20" shape="250.00,714.00 250.00,741.20"/>
    </edge>
    <edge id="A1B1" from="A1" to="A1B1.260.00" priority="-1" shape="250.00,498.40 510.00,498.40">
        <lane id="A1B1_0" index="0" speed="13.89" length="247.20" shape="258.80,496.80 506.00,496.80"/>
    </edge>
    <edge id="A1B1.260.00" from="A1B1.260.00" to="B1" priority="-1" shape="510.00,501.60 550.00,501.60">
        <lane id="A1B1.260.00_0" index="0" speed="13.89" length="27.20" shape="514.00,496.80 541.20,496.80"/>
        <lane id="A1B1.260.00_1" index="1" speed="13.89" length="27.20" shape="514.00,500.00 541.20,500.00"/>
    </edge>
    <edge id="A1left1" from="A1" to="left1" priority="-1" shape="250.00,501.60 0.00,501.60">
        <lane id="A1left1_0" index="0" speed="13.89" length="241.20" shape="241.20,503.20 0.00,503.20"/>
    </edge>
    <edge id="A2A1" from="A2" to="A2A1.210.00" priority="-1" shape="248.40,750.00 248.40,540.00">
        <lane id="A2A1_0" index="0" speed="13.89" length="197.20" shape="246.80,741.20 246.80,544.00"/>
    </edge>
    <edge id="A2A1.210.00" from="A2A1.210.00" to="A1" priority="-1" shape="251.60,540.00 251.60,500.00">
        <lane id="A2A1.210.00_0" index="0" speed="13.89" length="27.20" shape="246.80,536.00 246.80,508.80"/>
        <lane id="A2A1.210.00_1" index="1" speed="13.89" length="27.20" shape="250.00,536.00 250.00,508.80"/>
    </edge>
    <edge id="A2B2" from="A2" to="A2B2.260.00" priority="-1" shape="250.00,748.40 510.00,748.40">
        <lane id="A2B2_0" index="0" speed="13.89" length="247.20" shape="258.80,746.80 506.00,746.80"/>
    </edge>
    <edge id="A2B2.260.00" from="A2B2.260.00" to="B2" priority="-1" shape="510.00,751.60 550.00,751.60">
        <lane id="A2B2.260.00_0" index="0" speed="13.89" length="27.20" shape="514.00,746.80 541.20,746.80"/>
        <lane id="A2B2.260.00_1" index="1" speed="13.89" length="27.20" shape="514.00,750.00 541.20,750.00"/>
    </edge>
    <edge id="A2left2" from="A2" to="left2" priority="-1" shape="250.00,751.60 0.00,751.60">
        <lane id="A2left2_0" index="0" speed="13.89" length="241.20" shape="241.20,753.20 0.00,753.20"/>
    </edge>
    <edge id="A2top0" from="A2" to="top0" priority="-1" shape="251.60,750.00 251.60,1000.00">
        <lane id="A2top0_0" index="0" speed="13.89" length="241.20" shape="253.20,758.80 253.20,1000.00"/>
    </edge>
    <edge id="B0A0" from="B0" to="B0A0.260.00" priority="-1" shape="550.00,251.60 290.00,251.60">
        <lane id="B0A0_0" index="0" speed="13.89" length="247.20" shape="541.20,253.20 294.00,253.20"/>
    </edge>
    <edge id="B0A0.260.00" from="B0A0.260.00" to="A0" priority="-1" shape="290.00,248.40 250.00,248.40">
        <lane id="B0A0.260.00_0" index="0" speed="13.89" length="27.20" shape="286.00,253.20 258.80,253.20"/>
        <lane id="B0A0.260.00_1" index="1" speed="13.89" length="27.20" shape="286.00,250.00 258.80,250.00"/>
    </edge>
    <edge id="B0B1" from="B0" to="B0B1.210.00" priority="-1" shape="551.60,250.00 551.60,460.00">
        <lane id="B0B1_0" index="0" speed="13.89" length="197.20" shape="553.20,258.80 553.20,456.00"/>
    </edge>
    <edge id="B0B1.210.00" from="B0B1.210.00" to="B1" priority="-1" shape="548.40,460.00 548.40,500.00">
        <lane id="B0B1.210.00_0" index="0" speed="13.89" length="27.20" shape="553.20,464.00 553.20,491.20"/>
        <lane id="B0B1.210.00_1" index="1" speed="13.89" length="27.20" shape="550.00,464.00 550.00,491.20"/>
    </edge>
    <edge id="B0C0" from="B0" to="B0C0.260.00" priority="-1" shape="550.00,248.40 810.00,248.40">
        <lane id="B0C0_0" index="0" speed="13.89" length="247.20" shape="558.80,246.80 806.00,246.80"/>
    </edge>
    <edge id="B0C0.260.00" from="B0C0.260.00" to="C0" priority="-1" shape="810.00,251.60 850.00,251.60">
        <lane id="B0C0.260.00_0" index="0" speed="13.89" length="27.20" shape="814.00,246.80 841.20,246.80"/>
        <lane id="B0C0.260.00_1" index="1" speed="13.89" length="27.20" shape="814.00,250.00 841.20,250.00"/>
    </edge>
    <edge id="B0bottom1" from="B0" to="bottom1" priority="-1" shape="548.40,250.00 548.40,0.00">
        <lane id="B0bottom1_0" index="0" speed="13.89" length="241.20" shape="546.80,241.20 546.80,0.00"/>
    </edge>
    <edge id="B1A1" from="B1" to="B1A1.260.00" priority="-1" shape="550.00,501.60 290.00,501.60">
        <lane id="B1A1_0" index="0" speed="13.89" length="247.20" shape="541.20,503.20 294.00,503.20"/>
    </edge>
    <edge id="B1A1.260.00" from="B1A1.260.00" to="A1" priority="-1" shape="290.00,498.40 250.00,498.40">
        <lane id="B1A1.260.00_0" index="0" speed="13.89" length="27.20" shape="286.00,503.20 258.80,503.20"/>
        <lane id="B1A1.260.00_1" index="1" speed="13.89" length="27.20" shape="286.00,500.00 258.80,500.00"/>
    </edge>
    <edge id="B1B0" from="B1" to="B1B0.210.00" priority="-1" shape="548.40,500.00 548.40,290.00">
        <lane id="B1B0_0" index="0" speed="13.89" length="197.20" shape="546.80,491.20 546.80,294.00"/>
    </edge>
    <edge id="B1B0.210.00" from="B1B0.210.00" to="B0" priority="-1" shape="551.60,290.00 551.60,250.00">
        <lane id="B1B0.210.00_0" index="0" speed="13.89" length="27.20" shape="546.80,286.00 546.80,258.80"/>
        <lane id="B1B0.210.00_1" index="1" speed="13.89" length="27.20" shape="550.00,286.00 550.00,258.80"/>
    </edge>
    <edge id="B1B2" from="B1" to="B1B2.210.00" priority="-1" shape="551.60,500.00 551.60,710.00">
        <lane id="B1B2_0" index="0" speed="13.89" length="197.20" shape="553.20,508.80 553.20,706.00"/>
    </edge>
    <edge id="B1B2.210.00" from="B1B2.210.00" to="B2" priority="-1" shape="548.40,710.00 548.40,750.00">
        <lane id="B1B2.210.00_0" index="0" speed="13.89" length="27.20" shape="553.20,714.00 553.20,741.20"/>
        <lane id="B1B2.210.00_1" index="1" speed="13.89" length="27.20" shape="550.00,714.00 550.00,741.20"/>
    </edge>
    <edge id="B1C1" from="B1" to="B1C1.260.00" priority="-1" shape="550.00,498.40 810.00,498.40">
        <lane id="B1C1_0" index="0" speed="13.89" length="247.20" shape="558.80,496.80 806.00,496.80"/>
    </edge>
    <edge id="B1C1.260.00" from="B1C1.260.00" to="C1" priority="-1" shape="810.00,501.60 850.00,501.60">
        <lane id="B1C1.260.00_0" index="0" speed="13.89" length="27.20" shape="814.00,496.80 841.20,496.80"/>
        <lane id="B1C1.260.00_1" index="1" speed="13.89" length="27.20" shape="814.00,500.00 841.20,500.00"/>
    </edge>
    <edge id="B2A2" from="B2" to="B2A2.260.00" priority="-1" shape="550.00,751.60 290.00,751.60">
        <lane id="B2A2_0" index="0" speed="13.89" length="247.20" shape="541.20,753.20 294.00,753.20"/>
    </edge>
    <edge id="B2A2.260.00" from="B2A2.260.00" to="A2" priority="-1" shape="290.00,748.40 250.00,748.40">
        <lane id="B2A2.260.00_0" index="0" speed="13.89" length="27.20" shape="286.00,753.20 258.80,753.20"/>
        <lane id="B2A2.260.00_1" index="1" speed="13.89" length="27.20" shape="286.00,750.00 258.80,750.00"/>
    </edge>
    <edge id="B2B1" from="B2" to="B2B1.210.00" priority="-1" shape="548.40,750.00 548.40,540.00">
        <lane id="B2B1_0" index="0" speed="13.89" length="197.20" shape="546.80,741.20 546.80,544.00"/>
    </edge>
    <edge id="B2B1.210.00" from="B2B1.210.00" to="B1" priority="-1" shape="551.60,540.00 551.60,500.00">
        <lane id="B2B1.210.00_0" index="0" speed="13.89" length="27.20" shape="546.80,536.00 546.80,508.80"/>
        <lane id="B2B1.210.00_1" index="1" speed="13.89" length="27.20" shape="550.00,536.00 550.00,508.80"/>
    </edge>
    <edge id="B2C2" from="B2" to="B2C2.260.00" priority="-1" shape="550.00,748.40 810.00,748.40">
        <lane id="B2C2_0" index="0" speed="13.89" length="247.20" shape="558.80,746.80 806.00,746.80"/>
    </edge>
    <edge id="B2C2.260.00" from="B2C2.260.00" to="C2" priority="-1" shape="810.00,751.60 850.00,751.60">
        <lane id="B2C2.260.00_0" index="0" speed="13.89" length="27.20" shape="814.00,746.80 841.20,746.80"/>
        <lane id="B2C2.260.00_1" index="1" speed="13.89" length="27.20" shape="814.00,750.00 841.20,750.00"/>
    </edge>
    <edge id="B2top1" from="B2" to="top1" priority="-1" shape="551.60,750.00 551.60,1000.00">
        <lane id="B2top1_0" index="0" speed="13.89" length="241.20" shape="553.20,758.80 553.20,1000.00"/>
    </edge>
    <edge id="C0B0" from="C0" to="C0B0.260.00" priority="-1" shape="850.00,251.60 590.00,251.60">
        <lane id="C0B0_0" index="0" speed="13.89" length="247.20" shape="841.20,253.20 594.00,253.20"/>
    </edge>
    <edge id="C0B0.260.00" from="C0B0.260.00" to="B0" priority="-1" shape="590.00,248.40 550.00,248.40">
        <lane id="C0B0.260.00_0" index="0" speed="13.89" length="27.20" shape="586.00,253.20 558.80,253.20"/>
        <lane id="C0B0.260.00_1" index="1" speed="13.89" length="27.20" shape="586.00,250.00 558.80,250.00"/>
    </edge>
    <edge id="C0C1" from="C0" to="C0C1.210.00" priority="-1" shape="851.60,250.00 851.60,460.00">
        <lane id="C0C1_0" index="0" speed="13.89" length="197.20" shape="853.20,258.80 853.20,456.00"/>
    </edge>
    <edge id="C0C1.210.00" from="C0C1.210.00" to="C1" priority="-1" shape="848.40,460.00 848.40,500.00">
        <lane id="C0C1.210.00_0" index="0" speed="13.89" length="27.20" shape="853.20,464.00 853.20,491.20"/>
        <lane id="C0C1.210.00_1" index="1" speed="13.89" length="27.20" shape="850.00,464.00 850.00,491.20"/>
    </edge>
    <edge id="C0bottom2" from="C0" to="bottom2" priority="-1" shape="848.40,250.00 848.40,0.00">
        <lane id="C0bottom2_0" index="0" speed="13.89" length="241.20" shape="846.80,241.20 846.80,0.00"/>
    </edge>
    <edge id="C0right0" from="C0" to="right0" priority="-1" shape="850.00,248.40 1100.00,248.40">
        <lane id="C0right0_0" index="0" speed="13.89" length="241.20" shape="858.80,246.80 1100.00,246.80"/>
    </edge>
    <edge id="C1B1" from="C1" to="C1B1.260.00" priority="-1" shape="850.00,501.60 590.00,501.60">
        <lane id="C1B1_0" index="0" speed="13.89" length="247.20" shape="841.20,503.20 594.00,503.20"/>
    </edge>
    <edge id="C1B1.260.00" from="C1B1.260.00" to="B1" priority="-1" shape="590.00,498.40 550.00,498.40">
        <lane id="C1B1.260.00_0" index="0" speed="13.89" length="27.20" shape="586.00,503.20 558.80,503.20"/>
        <lane id="C1B1.260.00_1" index="1" speed="13.89" length="27.20" shape="586.00,500.00 558.80,500.00"/>
    </edge>
    <edge id="C1C0" from="C1" to="C1C0.210.00" priority="-1" shape="848.40,500.00 848.40,290.00">
        <lane id="C1C0_0" index="0" speed="13.89" length="197.20" shape="846.80,491.20 846.80,294.00"/>
    </edge>
    <edge id="C1C0.210.00" from="C1C0.210.00" to="C0" priority="-1" shape="851.60,290.00 851.60,250.00">
        <lane id="C1C0.210.00_0" index="0" speed="13.89" length="27.20" shape="846.80,286.00 846.80,258.80"/>
        <lane id="C1C0.210.00_1" index="1" speed="13.89" length="27.20" shape="850.00,286.00 850.00,258.80"/>
    </edge>
    <edge id="C1C2" from="C1" to="C1C2.210.00" priority="-1" shape="851.60,500.00 851.60,710.00">
        <lane id="C1C2_0" index="0" speed="13.89" length="197.20" shape="853.20,508.80 853.20,706.00"/>
    </edge>
    <edge id="C1C2.210.00" from="C1C2.210.00" to="C2" priority="-1" shape="848.40,710.00 848.40,750.00">
        <lane id="C1C2.210.00_0" index="0" speed="13.89" length="27.20" shape="853.20,714.00 853.20,741.20"/>
        <lane id="C1C2.210.00_1" index="1" speed="13.89" length="27.20" shape="850.00,714.00 850.00,741.20"/>
    </edge>
    <edge id="C1right1" from="C1" to="right1" priority="-1" shape="850.00,498.40 1100.00,498.40">
        <lane id="C1right1_0" index="0" speed="13.89" length="241.20" shape="858.80,496.80 1100.00,496.80"/>
    </edge>
    <edge id="C2B2" from="C2" to="C2B2.260.00" priority="-1" shape="850.00,751.60 590.00,751.60">
        <lane id="C2B2_0" index="0" speed="13.89" length="247.20" shape="841.20,753.20 594.00,753.20"/>
    </edge>
    <edge id="C2B2.260.00" from="C2B2.260.00" to="B2" priority="-1" shape="590.00,748.40 550.00,748.40">
        <lane id="C2B2.260.00_0" index="0" speed="13.89" length="27.20" shape="586.00,753.20 558.80,753.20"/>
        <lane id="C2B2.260.00_1" index="1" speed="13.89" length="27.20" shape="586.00,750.00 558.80,750.00"/>
    </edge>
    <edge id="C2C1" from="C2" to="C2C1.210.00" priority="-1" shape="848.40,750.00 848.40,540.00">
        <lane id="C2C1_0" index="0" speed="13.89" length="197.20" shape="846.80,741.20 846.80,544.00"/>
    </edge>
    <edge id="C2C1.210.00" from="C2C1.210.00" to="C1" priority="-1" shape="851.60,540.00 851.60,500.00">
        <lane id="C2C1.210.00_0" index="0" speed="13.89" length="27.20" shape="846.80,536.00 846.80,508.80"/>
        <lane id="C2C1.210.00_1" index="1" speed="13.89" length="27.20" shape="850.00,536.00 850.00,508.80"/>
    </edge>
    <edge id="C2right2" from="C2" to="right2" priority="-1" shape="850.00,748.40 1100.00,748.40">
        <lane id="C2right2_0" index="0" speed="13.89" length="241.20" shape="858.80,746.80 1100.00,746.80"/>
    </edge>
    <edge id="C2top2" from="C2" to="top2" priority="-1" shape="851.60,750.00 851.60,1000.00">
        <lane id="C2top2_0" index="0" speed="13.89" length="241.20" shape="853.20,758.80 853.20,1000.00"/>
    </edge>
    <edge id="bottom0A0" from="bottom0" to="bottom0A0.210.00" priority="-1" shape="251.60,0.00 251.60,210.00">
        <lane id="bottom0A0_0" index="0" speed="13.89" length="206.00" shape="253.20,0.00 253.20,206.00"/>
    </edge>
    <edge id="bottom0A0.210.00" from="bottom0A0.210.00" to="A0" priority="-1" shape="248.40,210.00 248.40,250.00">
        <lane id="bottom0A0.210.00_0" index="0" speed="13.89" length="27.20" shape="253.20,214.00 253.20,241.20"/>
        <lane id="bottom0A0.210.00_1" index="1" speed="13.89" length="27.20" shape="250.00,214.00 250.00,241.20"/>
    </edge>
    <edge id="bottom1B0" from="bottom1" to="bottom1B0.210.00" priority="-1" shape="551.60,0.00 551.60,210.00">
        <lane id="bottom1B0_0" index="0" speed="13.89" length="206.00" shape="553.20,0.00 553.20,206.00"/>
    </edge>
    <edge id="bottom1B0.210.00" from="bottom1B0.210.00" to="B0" priority="-1" shape="548.40,210.00 548.40,250.00">
        <lane id="bottom1B0.210.00_0" index="0" speed="13.89" length="27.20" shape="553.20,214.00 553.20,241.20"/>
        <lane id="bottom1B0.210.00_1" index="1" speed="13.89" length="27.20" shape="550.00,214.00 550.00,241.20"/>
    </edge>
    <edge id="bottom2C0" from="bottom2" to="bottom2C0.210.00" priority="-1" shape="851.60,0.00 851.60,210.00">
        <lane id="bottom2C0_0" index="0" speed="13.89" length="206.00" shape="853.20,0.00 853.20,206.00"/>
    </edge>
    <edge id="bottom2C0.210.00" from="bottom2C0.210.00" to="C0" priority="-1" shape="848.40,210.00 848.40,250.00">
        <lane id="bottom2C0.210.00_0" index="0" speed="13.89" length="27.20" shape="853.20,214.00 853.20,241.20"/>
        <lane id="bottom2C0.210.00_1" index="1" speed="13.89" length="27.20" shape="850.00,214.00 850.00,241.20"/>
    </edge>
    <edge id="left0A0" from="left0" to="left0A0.210.00" priority="-1" shape="0.00,248.40 210.00,248.40">
        <lane id="left0A0_0" index="0" speed="13.89" length="206.00" shape="0.00,246.80 206.00,246.80"/>
    </edge>
    <edge id="left0A0.210.00" from="left0A0.210.00" to="A0" priority="-1" shape="210.00,251.60 250.00,251.60">
        <lane id="left0A0.210.00_0" index="0" speed="13.89" length="27.20" shape="214.00,246.80 241.20,246.80"/>
        <lane id="left0A0.210.00_1" index="1" speed="13.89" length="27.20" shape="214.00,250.00 241.20,250.00"/>
    </edge>
    <edge id="left1A1" from="left1" to="left1A1.210.00" priority="-1" shape="0.00,498.40 210.00,498.40">
        <lane id="left1A1_0" index="0" speed="13.89" length="206.00" shape="0.00,496.80 206.00,496.80"/>
    </edge>
    <edge id="left1A1.210.00" from="left1A1.210.00" to="A1" priority="-1" shape="210.00,501.60 250.00,501.60">
        <lane id="left1A1.210.00_0" index="0" speed="13.89" length="27.20" shape="214.00,496.80 241.20,496.80"/>
        <lane id="left1A1.210.00_1" index="1" speed="13.89" length="27.20" shape="214.00,500.00 241.20,500.00"/>
    </edge>
    <edge id="left2A2" from="left2" to="left2A2.210.00" priority="-1" shape="0.00,748.40 210.00,748.40">
        <lane id="left2A2_0" index="0" speed="13.89" length="206.00" shape="0.00,746.80 206.00,746.80"/>
    </edge>
    <edge id="left2A2.210.00" from="left2A2.210.00" to="A2" priority="-1" shape="210.00,751.60 250.00,751.60">
        <lane id="left2A2.210.00_0" index="0" speed="13.89" length="27.20" shape="214.00,746.80 241.20,746.80"/>
        <lane id="left2A2.210.00_1" index="1" speed="13.89" length="27.20" shape="214.00,750.00 241.20,750.00"/>
    </edge>
    <edge id="right0C0" from="right0" to="right0C0.210.00" priority="-1" shape="1100.00,251.60 890.00,251.60">
        <lane id="right0C0_0" index="0" speed="13.89" length="206.00" shape="1100.00,253.20 894.00,253.20"/>
    </edge>
    <edge id="right0C0.210.00" from="right0C0.210.00" to="C0" priority="-1" shape="890.00,248.40 850.00,248.40">
        <lane id="right0C0.210.00_0" index="0" speed="13.89" length="27.20" shape="886.00,253.20 858.80,253.20"/>
        <lane id="right0C0.210.00_1" index="1" speed="13.89" length="27.20" shape="886.00,250.00 858.80,250.00"/>
    </edge>
    <edge id="right1C1" from="right1" to="right1C1.210.00" priority="-1" shape="1100.00,501.60 890.00,501.60">
        <lane id="right1C1_0" index="0" speed="13.89" length="206.00" shape="1100.00,503.20 894.00,503.20"/>
    </edge>
    <edge id="right1C1.210.00" from="right1C1.210.00" to="C1" priority="-1" shape="890.00,498.40 850.00,498.40">
        <lane id="right1C1.210.00_0" index="0" speed="13.89" length="27.20" shape="886.00,503.20 858.80,503.20"/>
        <lane id="right1C1.210.00_1" index="1" speed="13.89" length="27.20" shape="886.00,500.00 858.80,500.00"/>
    </edge>
    <edge id="right2C2" from="right2" to="right2C2.210.00" priority="-1" shape="1100.00,751.60 890.00,751.60">
        <lane id="right2C2_0" index="0" speed="13.89" length="206.00" shape="1100.00,753.20 894.00,753.20"/>
    </edge>
    <edge id="right2C2.210.00" from="right2C2.210.00" to="C2" priority="-1" shape="890.00,748.40 850.00,748.40">
        <lane id="right2C2.210.00_0" index="0" speed="13.89" length="27.20" shape="886.00,753.20 858.80,753.20"/>
        <lane id="right2C2.210.00_1" index="1" speed="13.89" length="27.20" shape="886.00,750.00 858.80,750.00"/>
    </edge>
    <edge id="top0A2" from="top0" to="top0A2.210.00" priority="-1" shape="248.40,1000.00 248.40,790.00">
        <lane id="top0A2_0" index="0" speed="13.89" length="206.00" shape="246.80,1000.00 246.80,794.00"/>
    </edge>
    <edge id="top0A2.210.00" from="top0A2.210.00" to="A2" priority="-1" shape="251.60,790.00 251.60,750.00">
        <lane id="top0A2.210.00_0" index="0" speed="13.89" length="27.20" shape="246.80,786.00 246.80,758.80"/>
        <lane id="top0A2.210.00_1" index="1" speed="13.89" length="27.20" shape="250.00,786.00 250.00,758.80"/>
    </edge>
    <edge id="top1B2" from="top1" to="top1B2.210.00" priority="-1" shape="548.40,1000.00 548.40,790.00">
        <lane id="top1B2_0" index="0" speed="13.89" length="206.00" shape="546.80,1000.00 546.80,794.00"/>
    </edge>
    <edge id="top1B2.210.00" from="top1B2.210.00" to="B2" priority="-1" shape="551.60,790.00 551.60,750.00">
        <lane id="top1B2.210.00_0" index="0" speed="13.89" length="27.20" shape="546.80,786.00 546.80,758.80"/>
        <lane id="top1B2.210.00_1" index="1" speed="13.89" length="27.20" shape="550.00,786.00 550.00,758.80"/>
    </edge>
    <edge id="top2C2" from="top2" to="top2C2.210.00" priority="-1" shape="848.40,1000.00 848.40,790.00">
        <lane id="top2C2_0" index="0" speed="13.89" length="206.00" shape="846.80,1000.00 846.80,794.00"/>
    </edge>
    <edge id="top2C2.210.00" from="top2C2.210.00" to="C2" priority="-1" shape="851.60,790.00 851.60,750.00">
        <lane id="top2C2.210.00_0" index="0" speed="13.89" length="27.20" shape="846.80,786.00 846.80,758.80"/>
        <lane id="top2C2.210.00_1" index="1" speed="13.89" length="27.20" shape="850.00,786.00 850.00,758.80"/>
    </edge>

    <tlLogic id="A1" type="static" programID="0" offset="0">
        <phase duration="23" state="GGgrrrGGgrrr"/>
        <phase duration="3"  state="yygrrryygrrr"/>
        <phase duration="6"  state="rrGrrrrrGrrr"/>
        <phase duration="3"  state="rryrrrrryrrr"/>
        <phase duration="23" state="rrrGGgrrrGGg"/>
        <phase duration="3"  state="rrryygrrryyg"/>
        <phase duration="6"  state="rrrrrGrrrrrG"/>
        <phase duration="3"  state="rrrrryrrrrry"/>
    </tlLogic>
    <tlLogic id="B0" type="static" programID="0" offset="0">
        <phase duration="23" state="GGgrrrGGgrrr"/>
        <phase duration="3"  state="yygrrryygrrr"/>
        <phase duration="6"  state="rrGrrrrrGrrr"/>
        <phase duration="3"  state="rryrrrrryrrr"/>
        <phase duration="23" state="rrrGGgrrrGGg"/>
        <phase duration="3"  state="rrryygrrryyg"/>
        <phase duration="6"  state="rrrrrGrrrrrG"/>
        <phase duration="3"  state="rrrrryrrrrry"/>
    </tlLogic>
    <tlLogic id="B1" type="static" programID="0" offset="0">
        <phase duration="23" state="GGgrrrGGgrrr"/>
        <phase duration="3"  state="yygrrryygrrr"/>
        <phase duration="6"  state="rrGrrrrrGrrr"/>
        <phase duration="3"  state="rryrrrrryrrr"/>
        <phase duration="23" state="rrrGGgrrrGGg"/>
        <phase duration="3"  state="rrryygrrryyg"/>
        <phase duration="6"  state="rrrrrGrrrrrG"/>
        <phase duration="3"  state="rrrrryrrrrry"/>
    </tlLogic>
    <tlLogic id="B2" type="static" programID="0" offset="0">
        <phase duration="23" state="GGgrrrGGgrrr"/>
        <phase duration="3"  state="yygrrryygrrr"/>
        <phase duration="6"  state="rrGrrrrrGrrr"/>
        <phase duration="3"  state="rryrrrrryrrr"/>
        <phase duration="23" state="rrrGGgrrrGGg"/>
        <phase duration="3"  state="rrryygrrryyg"/>
        <phase duration="6"  state="rrrrrGrrrrrG"/>
        <phase duration="3"  state="rrrrryrrrrry"/>
    </tlLogic>
    <tlLogic id="C1" type="static" programID="0" offset="0">
        <phase duration="23" state="GGgrrrGGgrrr"/>
        <phase duration="3"  state="yygrrryygrrr"/>
        <phase duration="6"  state="rrGrrrrrGrrr"/>
        <phase duration="3"  state="rryrrrrryrrr"/>
        <phase duration="23" state="rrrGGgrrrGGg"/>
        <phase duration="3"  state="rrryygrrryyg"/>
        <phase duration="6"  state="rrrrrGrrrrrG"/>
        <phase duration="3"  state="rrrrryrrrrry"/>
    </tlLogic>

    <junction id="A0" type="priority" x="250.00" y="250.00" incLanes="A1A0.210.00_0 A1A0.210.00_1 B0A0.260.00_0 B0A0.260.00_1 bottom0A0.210.00_0 bottom0A0.210.00_1 left0A0.210.00_0 left0A0.210.00_1" intLanes=":A0_0_0 :A0_1_0 :A0_12_0 :A0_3_0 :A0_4_0 :A0_5_0 :A0_6_0 :A0_7_0 :A0_13_0 :A0_9_0 :A0_10_0 :A0_11_0" shape="245.20,258.80 254.80,258.80 255.24,256.58 255.80,255.80 256.58,255.24 257.58,254.91 258.80,254.80 258.80,245.20 256.58,244.76 255.80,244.20 255.24,243.42 254.91,242.42 254.80,241.20 245.20,241.20 244.76,243.42 244.20,244.20 243.42,244.76 242.42,245.09 241.20,245.20 241.20,254.80 243.42,255.24 244.20,255.80 244.76,256.58 245.09,257.58">
        <request index="0"  response="000000000000" foes="000100010000" cont="0"/>
        <request index="1"  response="000000000000" foes="111100110000" cont="0"/>
        <request index="2"  response="000011000000" foes="110011110000" cont="1"/>
        <request index="3"  response="000010000000" foes="100010000000" cont="0"/>
        <request index="4"  response="000110000111" foes="100110000111" cont="0"/>
        <request index="5"  response="011110000110" foes="011110000110" cont="0"/>
        <request index="6"  response="000000000000" foes="010000000100" cont="0"/>
        <request index="7"  response="000000000000" foes="110000111100" cont="0"/>
        <request index="8"  response="000000000011" foes="110000110011" cont="1"/>
        <request index="9"  response="000000000010" foes="000000100010" cont="0"/>
        <request index="10" response="000111000110" foes="000111100110" cont="0"/>
        <request index="11" response="000110011110" foes="000110011110" cont="0"/>
    </junction>
    <junction id="A0A1.210.00" type="priority" x="250.00" y="460.00" incLanes="A0A1_0" intLanes=":A0A1.210.00_0_0 :A0A1.210.00_0_1" shape="248.40,464.00 254.80,464.00 254.80,456.00 251.60,456.00 250.77,459.03 249.23,460.97 248.64,462.21">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="A0B0.260.00" type="priority" x="510.00" y="250.00" incLanes="A0B0_0" intLanes=":A0B0.260.00_0_0 :A0B0.260.00_0_1" shape="514.00,251.60 514.00,245.20 506.00,245.20 506.00,248.40 509.03,249.23 510.97,250.77 512.21,251.36">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="A1" type="traffic_light" x="250.00" y="500.00" incLanes="A2A1.210.00_0 A2A1.210.00_1 B1A1.260.00_0 B1A1.260.00_1 A0A1.210.00_0 A0A1.210.00_1 left1A1.210.00_0 left1A1.210.00_1" intLanes=":A1_0_0 :A1_1_0 :A1_12_0 :A1_3_0 :A1_4_0 :A1_13_0 :A1_6_0 :A1_7_0 :A1_14_0 :A1_9_0 :A1_10_0 :A1_15_0" shape="245.20,508.80 254.80,508.80 255.24,506.58 255.80,505.80 256.58,505.24 257.58,504.91 258.80,504.80 258.80,495.20 256.58,494.76 255.80,494.20 255.24,493.42 254.91,492.42 254.80,491.20 245.20,491.20 244.76,493.42 244.20,494.20 243.42,494.76 242.42,495.09 241.20,495.20 241.20,504.80 243.42,505.24 244.20,505.80 244.76,506.58 245.09,507.58">
        <request index="0"  response="000000000000" foes="000100010000" cont="0"/>
        <request index="1"  response="100000100000" foes="111100110000" cont="0"/>
        <request index="2"  response="100011100000" foes="110011110000" cont="1"/>
        <request index="3"  response="000010000000" foes="100010000000" cont="0"/>
        <request index="4"  response="000110000111" foes="100110000111" cont="0"/>
        <request index="5"  response="011110000110" foes="011110000110" cont="1"/>
        <request index="6"  response="000000000000" foes="010000000100" cont="0"/>
        <request index="7"  response="100000100000" foes="110000111100" cont="0"/>
        <request index="8"  response="100000100011" foes="110000110011" cont="1"/>
        <request index="9"  response="000000000010" foes="000000100010" cont="0"/>
        <request index="10" response="000111000110" foes="000111100110" cont="0"/>
        <request index="11" response="000110011110" foes="000110011110" cont="1"/>
    </junction>
    <junction id="A1A0.210.00" type="priority" x="250.00" y="290.00" incLanes="A1A0_0" intLanes=":A1A0.210.00_0_0 :A1A0.210.00_0_1" shape="245.20,294.00 248.40,294.00 249.23,290.97 250.77,289.03 251.36,287.79 251.60,286.00 245.20,286.00">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="A1A2.210.00" type="priority" x="250.00" y="710.00" incLanes="A1A2_0" intLanes=":A1A2.210.00_0_0 :A1A2.210.00_0_1" shape="248.40,714.00 254.80,714.00 254.80,706.00 251.60,706.00 250.77,709.03 249.23,710.97 248.64,712.21">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="A1B1.260.00" type="priority" x="510.00" y="500.00" incLanes="A1B1_0" intLanes=":A1B1.260.00_0_0 :A1B1.260.00_0_1" shape="514.00,501.60 514.00,495.20 506.00,495.20 506.00,498.40 509.03,499.23 510.97,500.77 512.21,501.36">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="A2" type="priority" x="250.00" y="750.00" incLanes="top0A2.210.00_0 top0A2.210.00_1 B2A2.260.00_0 B2A2.260.00_1 A1A2.210.00_0 A1A2.210.00_1 left2A2.210.00_0 left2A2.210.00_1" intLanes=":A2_0_0 :A2_1_0 :A2_12_0 :A2_3_0 :A2_4_0 :A2_5_0 :A2_6_0 :A2_7_0 :A2_13_0 :A2_9_0 :A2_10_0 :A2_11_0" shape="245.20,758.80 254.80,758.80 255.24,756.58 255.80,755.80 256.58,755.24 257.58,754.91 258.80,754.80 258.80,745.20 256.58,744.76 255.80,744.20 255.24,743.42 254.91,742.42 254.80,741.20 245.20,741.20 244.76,743.42 244.20,744.20 243.42,744.76 242.42,745.09 241.20,745.20 241.20,754.80 243.42,755.24 244.20,755.80 244.76,756.58 245.09,757.58">
        <request index="0"  response="000000000000" foes="000100010000" cont="0"/>
        <request index="1"  response="000000000000" foes="111100110000" cont="0"/>
        <request index="2"  response="000011000000" foes="110011110000" cont="1"/>
        <request index="3"  response="000010000000" foes="100010000000" cont="0"/>
        <request index="4"  response="000110000111" foes="100110000111" cont="0"/>
        <request index="5"  response="011110000110" foes="011110000110" cont="0"/>
        <request index="6"  response="000000000000" foes="010000000100" cont="0"/>
        <request index="7"  response="000000000000" foes="110000111100" cont="0"/>
        <request index="8"  response="000000000011" foes="110000110011" cont="1"/>
        <request index="9"  response="000000000010" foes="000000100010" cont="0"/>
        <request index="10" response="000111000110" foes="000111100110" cont="0"/>
        <request index="11" response="000110011110" foes="000110011110" cont="0"/>
    </junction>
    <junction id="A2A1.210.00" type="priority" x="250.00" y="540.00" incLanes="A2A1_0" intLanes=":A2A1.210.00_0_0 :A2A1.210.00_0_1" shape="245.20,544.00 248.40,544.00 249.23,540.97 250.77,539.03 251.36,537.79 251.60,536.00 245.20,536.00">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="A2B2.260.00" type="priority" x="510.00" y="750.00" incLanes="A2B2_0" intLanes=":A2B2.260.00_0_0 :A2B2.260.00_0_1" shape="514.00,751.60 514.00,745.20 506.00,745.20 506.00,748.40 509.03,749.23 510.97,750.77 512.21,751.36">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="B0" type="traffic_light" x="550.00" y="250.00" incLanes="B1B0.210.00_0 B1B0.210.00_1 C0B0.260.00_0 C0B0.260.00_1 bottom1B0.210.00_0 bottom1B0.210.00_1 A0B0.260.00_0 A0B0.260.00_1" intLanes=":B0_0_0 :B0_1_0 :B0_12_0 :B0_3_0 :B0_4_0 :B0_13_0 :B0_6_0 :B0_7_0 :B0_14_0 :B0_9_0 :B0_10_0 :B0_15_0" shape="545.20,258.80 554.80,258.80 555.24,256.58 555.80,255.80 556.58,255.24 557.58,254.91 558.80,254.80 558.80,245.20 556.58,244.76 555.80,244.20 555.24,243.42 554.91,242.42 554.80,241.20 545.20,241.20 544.76,243.42 544.20,244.20 543.42,244.76 542.42,245.09 541.20,245.20 541.20,254.80 543.42,255.24 544.20,255.80 544.76,256.58 545.09,257.58">
        <request index="0"  response="000000000000" foes="000100010000" cont="0"/>
        <request index="1"  response="100000100000" foes="111100110000" cont="0"/>
        <request index="2"  response="100011100000" foes="110011110000" cont="1"/>
        <request index="3"  response="000010000000" foes="100010000000" cont="0"/>
        <request index="4"  response="000110000111" foes="100110000111" cont="0"/>
        <request index="5"  response="011110000110" foes="011110000110" cont="1"/>
        <request index="6"  response="000000000000" foes="010000000100" cont="0"/>
        <request index="7"  response="100000100000" foes="110000111100" cont="0"/>
        <request index="8"  response="100000100011" foes="110000110011" cont="1"/>
        <request index="9"  response="000000000010" foes="000000100010" cont="0"/>
        <request index="10" response="000111000110" foes="000111100110" cont="0"/>
        <request index="11" response="000110011110" foes="000110011110" cont="1"/>
    </junction>
    <junction id="B0A0.260.00" type="priority" x="290.00" y="250.00" incLanes="B0A0_0" intLanes=":B0A0.260.00_0_0 :B0A0.260.00_0_1" shape="294.00,254.80 294.00,251.60 290.97,250.77 289.03,249.23 287.79,248.64 286.00,248.40 286.00,254.80">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="B0B1.210.00" type="priority" x="550.00" y="460.00" incLanes="B0B1_0" intLanes=":B0B1.210.00_0_0 :B0B1.210.00_0_1" shape="548.40,464.00 554.80,464.00 554.80,456.00 551.60,456.00 550.77,459.03 549.23,460.97 548.64,462.21">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="B0C0.260.00" type="priority" x="810.00" y="250.00" incLanes="B0C0_0" intLanes=":B0C0.260.00_0_0 :B0C0.260.00_0_1" shape="814.00,251.60 814.00,245.20 806.00,245.20 806.00,248.40 809.03,249.23 810.97,250.77 812.21,251.36">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="B1" type="traffic_light" x="550.00" y="500.00" incLanes="B2B1.210.00_0 B2B1.210.00_1 C1B1.260.00_0 C1B1.260.00_1 B0B1.210.00_0 B0B1.210.00_1 A1B1.260.00_0 A1B1.260.00_1" intLanes=":B1_0_0 :B1_1_0 :B1_12_0 :B1_3_0 :B1_4_0 :B1_13_0 :B1_6_0 :B1_7_0 :B1_14_0 :B1_9_0 :B1_10_0 :B1_15_0" shape="545.20,508.80 554.80,508.80 555.24,506.58 555.80,505.80 556.58,505.24 557.58,504.91 558.80,504.80 558.80,495.20 556.58,494.76 555.80,494.20 555.24,493.42 554.91,492.42 554.80,491.20 545.20,491.20 544.76,493.42 544.20,494.20 543.42,494.76 542.42,495.09 541.20,495.20 541.20,504.80 543.42,505.24 544.20,505.80 544.76,506.58 545.09,507.58">
        <request index="0"  response="000000000000" foes="000100010000" cont="0"/>
        <request index="1"  response="100000100000" foes="111100110000" cont="0"/>
        <request index="2"  response="100011100000" foes="110011110000" cont="1"/>
        <request index="3"  response="000010000000" foes="100010000000" cont="0"/>
        <request index="4"  response="000110000111" foes="100110000111" cont="0"/>
        <request index="5"  response="011110000110" foes="011110000110" cont="1"/>
        <request index="6"  response="000000000000" foes="010000000100" cont="0"/>
        <request index="7"  response="100000100000" foes="110000111100" cont="0"/>
        <request index="8"  response="100000100011" foes="110000110011" cont="1"/>
        <request index="9"  response="000000000010" foes="000000100010" cont="0"/>
        <request index="10" response="000111000110" foes="000111100110" cont="0"/>
        <request index="11" response="000110011110" foes="000110011110" cont="1"/>
    </junction>
    <junction id="B1A1.260.00" type="priority" x="290.00" y="500.00" incLanes="B1A1_0" intLanes=":B1A1.260.00_0_0 :B1A1.260.00_0_1" shape="294.00,504.80 294.00,501.60 290.97,500.77 289.03,499.23 287.79,498.64 286.00,498.40 286.00,504.80">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="B1B0.210.00" type="priority" x="550.00" y="290.00" incLanes="B1B0_0" intLanes=":B1B0.210.00_0_0 :B1B0.210.00_0_1" shape="545.20,294.00 548.40,294.00 549.23,290.97 550.77,289.03 551.36,287.79 551.60,286.00 545.20,286.00">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="B1B2.210.00" type="priority" x="550.00" y="710.00" incLanes="B1B2_0" intLanes=":B1B2.210.00_0_0 :B1B2.210.00_0_1" shape="548.40,714.00 554.80,714.00 554.80,706.00 551.60,706.00 550.77,709.03 549.23,710.97 548.64,712.21">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="B1C1.260.00" type="priority" x="810.00" y="500.00" incLanes="B1C1_0" intLanes=":B1C1.260.00_0_0 :B1C1.260.00_0_1" shape="814.00,501.60 814.00,495.20 806.00,495.20 806.00,498.40 809.03,499.23 810.97,500.77 812.21,501.36">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="B2" type="traffic_light" x="550.00" y="750.00" incLanes="top1B2.210.00_0 top1B2.210.00_1 C2B2.260.00_0 C2B2.260.00_1 B1B2.210.00_0 B1B2.210.00_1 A2B2.260.00_0 A2B2.260.00_1" intLanes=":B2_0_0 :B2_1_0 :B2_12_0 :B2_3_0 :B2_4_0 :B2_13_0 :B2_6_0 :B2_7_0 :B2_14_0 :B2_9_0 :B2_10_0 :B2_15_0" shape="545.20,758.80 554.80,758.80 555.24,756.58 555.80,755.80 556.58,755.24 557.58,754.91 558.80,754.80 558.80,745.20 556.58,744.76 555.80,744.20 555.24,743.42 554.91,742.42 554.80,741.20 545.20,741.20 544.76,743.42 544.20,744.20 543.42,744.76 542.42,745.09 541.20,745.20 541.20,754.80 543.42,755.24 544.20,755.80 544.76,756.58 545.09,757.58">
        <request index="0"  response="000000000000" foes="000100010000" cont="0"/>
        <request index="1"  response="100000100000" foes="111100110000" cont="0"/>
        <request index="2"  response="100011100000" foes="110011110000" cont="1"/>
        <request index="3"  response="000010000000" foes="100010000000" cont="0"/>
        <request index="4"  response="000110000111" foes="100110000111" cont="0"/>
        <request index="5"  response="011110000110" foes="011110000110" cont="1"/>
        <request index="6"  response="000000000000" foes="010000000100" cont="0"/>
        <request index="7"  response="100000100000" foes="110000111100" cont="0"/>
        <request index="8"  response="100000100011" foes="110000110011" cont="1"/>
        <request index="9"  response="000000000010" foes="000000100010" cont="0"/>
        <request index="10" response="000111000110" foes="000111100110" cont="0"/>
        <request index="11" response="000110011110" foes="000110011110" cont="1"/>
    </junction>
    <junction id="B2A2.260.00" type="priority" x="290.00" y="750.00" incLanes="B2A2_0" intLanes=":B2A2.260.00_0_0 :B2A2.260.00_0_1" shape="294.00,754.80 294.00,751.60 290.97,750.77 289.03,749.23 287.79,748.64 286.00,748.40 286.00,754.80">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="B2B1.210.00" type="priority" x="550.00" y="540.00" incLanes="B2B1_0" intLanes=":B2B1.210.00_0_0 :B2B1.210.00_0_1" shape="545.20,544.00 548.40,544.00 549.23,540.97 550.77,539.03 551.36,537.79 551.60,536.00 545.20,536.00">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="B2C2.260.00" type="priority" x="810.00" y="750.00" incLanes="B2C2_0" intLanes=":B2C2.260.00_0_0 :B2C2.260.00_0_1" shape="814.00,751.60 814.00,745.20 806.00,745.20 806.00,748.40 809.03,749.23 810.97,750.77 812.21,751.36">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="C0" type="priority" x="850.00" y="250.00" incLanes="C1C0.210.00_0 C1C0.210.00_1 right0C0.210.00_0 right0C0.210.00_1 bottom2C0.210.00_0 bottom2C0.210.00_1 B0C0.260.00_0 B0C0.260.00_1" intLanes=":C0_0_0 :C0_1_0 :C0_12_0 :C0_3_0 :C0_4_0 :C0_5_0 :C0_6_0 :C0_7_0 :C0_13_0 :C0_9_0 :C0_10_0 :C0_11_0" shape="845.20,258.80 854.80,258.80 855.24,256.58 855.80,255.80 856.58,255.24 857.58,254.91 858.80,254.80 858.80,245.20 856.58,244.76 855.80,244.20 855.24,243.42 854.91,242.42 854.80,241.20 845.20,241.20 844.76,243.42 844.20,244.20 843.42,244.76 842.42,245.09 841.20,245.20 841.20,254.80 843.42,255.24 844.20,255.80 844.76,256.58 845.09,257.58">
        <request index="0"  response="000000000000" foes="000100010000" cont="0"/>
        <request index="1"  response="000000000000" foes="111100110000" cont="0"/>
        <request index="2"  response="000011000000" foes="110011110000" cont="1"/>
        <request index="3"  response="000010000000" foes="100010000000" cont="0"/>
        <request index="4"  response="000110000111" foes="100110000111" cont="0"/>
        <request index="5"  response="011110000110" foes="011110000110" cont="0"/>
        <request index="6"  response="000000000000" foes="010000000100" cont="0"/>
        <request index="7"  response="000000000000" foes="110000111100" cont="0"/>
        <request index="8"  response="000000000011" foes="110000110011" cont="1"/>
        <request index="9"  response="000000000010" foes="000000100010" cont="0"/>
        <request index="10" response="000111000110" foes="000111100110" cont="0"/>
        <request index="11" response="000110011110" foes="000110011110" cont="0"/>
    </junction>
    <junction id="C0B0.260.00" type="priority" x="590.00" y="250.00" incLanes="C0B0_0" intLanes=":C0B0.260.00_0_0 :C0B0.260.00_0_1" shape="594.00,254.80 594.00,251.60 590.97,250.77 589.03,249.23 587.79,248.64 586.00,248.40 586.00,254.80">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="C0C1.210.00" type="priority" x="850.00" y="460.00" incLanes="C0C1_0" intLanes=":C0C1.210.00_0_0 :C0C1.210.00_0_1" shape="848.40,464.00 854.80,464.00 854.80,456.00 851.60,456.00 850.77,459.03 849.23,460.97 848.64,462.21">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="C1" type="traffic_light" x="850.00" y="500.00" incLanes="C2C1.210.00_0 C2C1.210.00_1 right1C1.210.00_0 right1C1.210.00_1 C0C1.210.00_0 C0C1.210.00_1 B1C1.260.00_0 B1C1.260.00_1" intLanes=":C1_0_0 :C1_1_0 :C1_12_0 :C1_3_0 :C1_4_0 :C1_13_0 :C1_6_0 :C1_7_0 :C1_14_0 :C1_9_0 :C1_10_0 :C1_15_0" shape="845.20,508.80 854.80,508.80 855.24,506.58 855.80,505.80 856.58,505.24 857.58,504.91 858.80,504.80 858.80,495.20 856.58,494.76 855.80,494.20 855.24,493.42 854.91,492.42 854.80,491.20 845.20,491.20 844.76,493.42 844.20,494.20 843.42,494.76 842.42,495.09 841.20,495.20 841.20,504.80 843.42,505.24 844.20,505.80 844.76,506.58 845.09,507.58">
        <request index="0"  response="000000000000" foes="000100010000" cont="0"/>
        <request index="1"  response="100000100000" foes="111100110000" cont="0"/>
        <request index="2"  response="100011100000" foes="110011110000" cont="1"/>
        <request index="3"  response="000010000000" foes="100010000000" cont="0"/>
        <request index="4"  response="000110000111" foes="100110000111" cont="0"/>
        <request index="5"  response="011110000110" foes="011110000110" cont="1"/>
        <request index="6"  response="000000000000" foes="010000000100" cont="0"/>
        <request index="7"  response="100000100000" foes="110000111100" cont="0"/>
        <request index="8"  response="100000100011" foes="110000110011" cont="1"/>
        <request index="9"  response="000000000010" foes="000000100010" cont="0"/>
        <request index="10" response="000111000110" foes="000111100110" cont="0"/>
        <request index="11" response="000110011110" foes="000110011110" cont="1"/>
    </junction>
    <junction id="C1B1.260.00" type="priority" x="590.00" y="500.00" incLanes="C1B1_0" intLanes=":C1B1.260.00_0_0 :C1B1.260.00_0_1" shape="594.00,504.80 594.00,501.60 590.97,500.77 589.03,499.23 587.79,498.64 586.00,498.40 586.00,504.80">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="C1C0.210.00" type="priority" x="850.00" y="290.00" incLanes="C1C0_0" intLanes=":C1C0.210.00_0_0 :C1C0.210.00_0_1" shape="845.20,294.00 848.40,294.00 849.23,290.97 850.77,289.03 851.36,287.79 851.60,286.00 845.20,286.00">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="C1C2.210.00" type="priority" x="850.00" y="710.00" incLanes="C1C2_0" intLanes=":C1C2.210.00_0_0 :C1C2.210.00_0_1" shape="848.40,714.00 854.80,714.00 854.80,706.00 851.60,706.00 850.77,709.03 849.23,710.97 848.64,712.21">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="C2" type="priority" x="850.00" y="750.00" incLanes="top2C2.210.00_0 top2C2.210.00_1 right2C2.210.00_0 right2C2.210.00_1 C1C2.210.00_0 C1C2.210.00_1 B2C2.260.00_0 B2C2.260.00_1" intLanes=":C2_0_0 :C2_1_0 :C2_12_0 :C2_3_0 :C2_4_0 :C2_5_0 :C2_6_0 :C2_7_0 :C2_13_0 :C2_9_0 :C2_10_0 :C2_11_0" shape="845.20,758.80 854.80,758.80 855.24,756.58 855.80,755.80 856.58,755.24 857.58,754.91 858.80,754.80 858.80,745.20 856.58,744.76 855.80,744.20 855.24,743.42 854.91,742.42 854.80,741.20 845.20,741.20 844.76,743.42 844.20,744.20 843.42,744.76 842.42,745.09 841.20,745.20 841.20,754.80 843.42,755.24 844.20,755.80 844.76,756.58 845.09,757.58">
        <request index="0"  response="000000000000" foes="000100010000" cont="0"/>
        <request index="1"  response="000000000000" foes="111100110000" cont="0"/>
        <request index="2"  response="000011000000" foes="110011110000" cont="1"/>
        <request index="3"  response="000010000000" foes="100010000000" cont="0"/>
        <request index="4"  response="000110000111" foes="100110000111" cont="0"/>
        <request index="5"  response="011110000110" foes="011110000110" cont="0"/>
        <request index="6"  response="000000000000" foes="010000000100" cont="0"/>
        <request index="7"  response="000000000000" foes="110000111100" cont="0"/>
        <request index="8"  response="000000000011" foes="110000110011" cont="1"/>
        <request index="9"  response="000000000010" foes="000000100010" cont="0"/>
        <request index="10" response="000111000110" foes="000111100110" cont="0"/>
        <request index="11" response="000110011110" foes="000110011110" cont="0"/>
    </junction>
    <junction id="C2B2.260.00" type="priority" x="590.00" y="750.00" incLanes="C2B2_0" intLanes=":C2B2.260.00_0_0 :C2B2.260.00_0_1" shape="594.00,754.80 594.00,751.60 590.97,750.77 589.03,749.23 587.79,748.64 586.00,748.40 586.00,754.80">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="C2C1.210.00" type="priority" x="850.00" y="540.00" incLanes="C2C1_0" intLanes=":C2C1.210.00_0_0 :C2C1.210.00_0_1" shape="845.20,544.00 848.40,544.00 849.23,540.97 850.77,539.03 851.36,537.79 851.60,536.00 845.20,536.00">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="bottom0" type="dead_end" x="250.00" y="0.00" incLanes="A0bottom0_0" intLanes="" shape="251.60,0.00 245.20,0.00 248.40,0.00" fringe="outer"/>
    <junction id="bottom0A0.210.00" type="priority" x="250.00" y="210.00" incLanes="bottom0A0_0" intLanes=":bottom0A0.210.00_0_0 :bottom0A0.210.00_0_1" shape="248.40,214.00 254.80,214.00 254.80,206.00 251.60,206.00 250.77,209.03 249.23,210.97 248.64,212.21">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="bottom1" type="dead_end" x="550.00" y="0.00" incLanes="B0bottom1_0" intLanes="" shape="551.60,0.00 545.20,0.00 548.40,0.00" fringe="outer"/>
    <junction id="bottom1B0.210.00" type="priority" x="550.00" y="210.00" incLanes="bottom1B0_0" intLanes=":bottom1B0.210.00_0_0 :bottom1B0.210.00_0_1" shape="548.40,214.00 554.80,214.00 554.80,206.00 551.60,206.00 550.77,209.03 549.23,210.97 548.64,212.21">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="bottom2" type="dead_end" x="850.00" y="0.00" incLanes="C0bottom2_0" intLanes="" shape="851.60,0.00 845.20,0.00 848.40,0.00" fringe="outer"/>
    <junction id="bottom2C0.210.00" type="priority" x="850.00" y="210.00" incLanes="bottom2C0_0" intLanes=":bottom2C0.210.00_0_0 :bottom2C0.210.00_0_1" shape="848.40,214.00 854.80,214.00 854.80,206.00 851.60,206.00 850.77,209.03 849.23,210.97 848.64,212.21">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="left0" type="dead_end" x="0.00" y="250.00" incLanes="A0left0_0" intLanes="" shape="0.00,248.40 0.00,254.80 0.00,251.60" fringe="outer"/>
    <junction id="left0A0.210.00" type="priority" x="210.00" y="250.00" incLanes="left0A0_0" intLanes=":left0A0.210.00_0_0 :left0A0.210.00_0_1" shape="214.00,251.60 214.00,245.20 206.00,245.20 206.00,248.40 209.03,249.23 210.97,250.77 212.21,251.36">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="left1" type="dead_end" x="0.00" y="500.00" incLanes="A1left1_0" intLanes="" shape="0.00,498.40 0.00,504.80 0.00,501.60" fringe="outer"/>
    <junction id="left1A1.210.00" type="priority" x="210.00" y="500.00" incLanes="left1A1_0" intLanes=":left1A1.210.00_0_0 :left1A1.210.00_0_1" shape="214.00,501.60 214.00,495.20 206.00,495.20 206.00,498.40 209.03,499.23 210.97,500.77 212.21,501.36">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="left2" type="dead_end" x="0.00" y="750.00" incLanes="A2left2_0" intLanes="" shape="0.00,748.40 0.00,754.80 0.00,751.60" fringe="outer"/>
    <junction id="left2A2.210.00" type="priority" x="210.00" y="750.00" incLanes="left2A2_0" intLanes=":left2A2.210.00_0_0 :left2A2.210.00_0_1" shape="214.00,751.60 214.00,745.20 206.00,745.20 206.00,748.40 209.03,749.23 210.97,750.77 212.21,751.36">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="right0" type="dead_end" x="1100.00" y="250.00" incLanes="C0right0_0" intLanes="" shape="1100.00,251.60 1100.00,245.20 1100.00,248.40" fringe="outer"/>
    <junction id="right0C0.210.00" type="priority" x="890.00" y="250.00" incLanes="right0C0_0" intLanes=":right0C0.210.00_0_0 :right0C0.210.00_0_1" shape="894.00,254.80 894.00,251.60 890.97,250.77 889.03,249.23 887.79,248.64 886.00,248.40 886.00,254.80">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="right1" type="dead_end" x="1100.00" y="500.00" incLanes="C1right1_0" intLanes="" shape="1100.00,501.60 1100.00,495.20 1100.00,498.40" fringe="outer"/>
    <junction id="right1C1.210.00" type="priority" x="890.00" y="500.00" incLanes="right1C1_0" intLanes=":right1C1.210.00_0_0 :right1C1.210.00_0_1" shape="894.00,504.80 894.00,501.60 890.97,500.77 889.03,499.23 887.79,498.64 886.00,498.40 886.00,504.80">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="right2" type="dead_end" x="1100.00" y="750.00" incLanes="C2right2_0" intLanes="" shape="1100.00,751.60 1100.00,745.20 1100.00,748.40" fringe="outer"/>
    <junction id="right2C2.210.00" type="priority" x="890.00" y="750.00" incLanes="right2C2_0" intLanes=":right2C2.210.00_0_0 :right2C2.210.00_0_1" shape="894.00,754.80 894.00,751.60 890.97,750.77 889.03,749.23 887.79,748.64 886.00,748.40 886.00,754.80">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="top0" type="dead_end" x="250.00" y="1000.00" incLanes="A2top0_0" intLanes="" shape="248.40,1000.00 254.80,1000.00 251.60,1000.00" fringe="outer"/>
    <junction id="top0A2.210.00" type="priority" x="250.00" y="790.00" incLanes="top0A2_0" intLanes=":top0A2.210.00_0_0 :top0A2.210.00_0_1" shape="245.20,794.00 248.40,794.00 249.23,790.97 250.77,789.03 251.36,787.79 251.60,786.00 245.20,786.00">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="top1" type="dead_end" x="550.00" y="1000.00" incLanes="B2top1_0" intLanes="" shape="548.40,1000.00 554.80,1000.00 551.60,1000.00" fringe="outer"/>
    <junction id="top1B2.210.00" type="priority" x="550.00" y="790.00" incLanes="top1B2_0" intLanes=":top1B2.210.00_0_0 :top1B2.210.00_0_1" shape="545.20,794.00 548.40,794.00 549.23,790.97 550.77,789.03 551.36,787.79 551.60,786.00 545.20,786.00">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>
    <junction id="top2" type="dead_end" x="850.00" y="1000.00" incLanes="C2top2_0" intLanes="" shape="848.40,1000.00 854.80,1000.00 851.60,1000.00" fringe="outer"/>
    <junction id="top2C2.210.00" type="priority" x="850.00" y="790.00" incLanes="top2C2_0" intLanes=":top2C2.210.00_0_0 :top2C2.210.00_0_1" shape="845.20,794.00 848.40,794.00 849.23,790.97 850.77,789.03 851.36,787.79 851.60,786.00 845.20,786.00">
        <request index="0" response="00" foes="00" cont="0"/>
        <request index="1" response="00" foes="00" cont="0"/>
    </junction>

    <junction id=":A0_12_0" type="internal" x="250.66" y="253.29" incLanes=":A0_2_0 bottom0A0.210.00_0" intLanes=":A0_4_0 :A0_5_0 :A0_6_0 :A0_7_0 :A0_10_0 :A0_11_0"/>
    <junction id=":A0_13_0" type="internal" x="249.34" y="246.71" incLanes=":A0_8_0 A1A0.210.00_0" intLanes=":A0_0_0 :A0_1_0 :A0_4_0 :A0_5_0 :A0_10_0 :A0_11_0"/>
    <junction id=":A1_12_0" type="internal" x="250.66" y="503.29" incLanes=":A1_2_0 A0A1.210.00_0" intLanes=":A1_4_0 :A1_5_0 :A1_6_0 :A1_7_0 :A1_10_0 :A1_11_0"/>
    <junction id=":A1_13_0" type="internal" x="253.29" y="499.34" incLanes=":A1_5_0 left1A1.210.00_0" intLanes=":A1_1_0 :A1_2_0 :A1_7_0 :A1_8_0 :A1_9_0 :A1_10_0"/>
    <junction id=":A1_14_0" type="internal" x="249.34" y="496.71" incLanes=":A1_8_0 A2A1.210.00_0" intLanes=":A1_0_0 :A1_1_0 :A1_4_0 :A1_5_0 :A1_10_0 :A1_11_0"/>
    <junction id=":A1_15_0" type="internal" x="246.71" y="500.66" incLanes=":A1_11_0 B1A1.260.00_0" intLanes=":A1_1_0 :A1_2_0 :A1_3_0 :A1_4_0 :A1_7_0 :A1_8_0"/>
    <junction id=":A2_12_0" type="internal" x="250.66" y="753.29" incLanes=":A2_2_0 A1A2.210.00_0" intLanes=":A2_4_0 :A2_5_0 :A2_6_0 :A2_7_0 :A2_10_0 :A2_11_0"/>
    <junction id=":A2_13_0" type="internal" x="249.34" y="746.71" incLanes=":A2_8_0 top0A2.210.00_0" intLanes=":A2_0_0 :A2_1_0 :A2_4_0 :A2_5_0 :A2_10_0 :A2_11_0"/>
    <junction id=":B0_12_0" type="internal" x="550.66" y="253.29" incLanes=":B0_2_0 bottom1B0.210.00_0" intLanes=":B0_4_0 :B0_5_0 :B0_6_0 :B0_7_0 :B0_10_0 :B0_11_0"/>
    <junction id=":B0_13_0" type="internal" x="553.29" y="249.34" incLanes=":B0_5_0 A0B0.260.00_0" intLanes=":B0_1_0 :B0_2_0 :B0_7_0 :B0_8_0 :B0_9_0 :B0_10_0"/>
    <junction id=":B0_14_0" type="internal" x="549.34" y="246.71" incLanes=":B0_8_0 B1B0.210.00_0" intLanes=":B0_0_0 :B0_1_0 :B0_4_0 :B0_5_0 :B0_10_0 :B0_11_0"/>
    <junction id=":B0_15_0" type="internal" x="546.71" y="250.66" incLanes=":B0_11_0 C0B0.260.00_0" intLanes=":B0_1_0 :B0_2_0 :B0_3_0 :B0_4_0 :B0_7_0 :B0_8_0"/>
    <junction id=":B1_12_0" type="internal" x="550.66" y="503.29" incLanes=":B1_2_0 B0B1.210.00_0" intLanes=":B1_4_0 :B1_5_0 :B1_6_0 :B1_7_0 :B1_10_0 :B1_11_0"/>
    <junction id=":B1_13_0" type="internal" x="553.29" y="499.34" incLanes=":B1_5_0 A1B1.260.00_0" intLanes=":B1_1_0 :B1_2_0 :B1_7_0 :B1_8_0 :B1_9_0 :B1_10_0"/>
    <junction id=":B1_14_0" type="internal" x="549.34" y="496.71" incLanes=":B1_8_0 B2B1.210.00_0" intLanes=":B1_0_0 :B1_1_0 :B1_4_0 :B1_5_0 :B1_10_0 :B1_11_0"/>
    <junction id=":B1_15_0" type="internal" x="546.71" y="500.66" incLanes=":B1_11_0 C1B1.260.00_0" intLanes=":B1_1_0 :B1_2_0 :B1_3_0 :B1_4_0 :B1_7_0 :B1_8_0"/>
    <junction id=":B2_12_0" type="internal" x="550.66" y="753.29" incLanes=":B2_2_0 B1B2.210.00_0" intLanes=":B2_4_0 :B2_5_0 :B2_6_0 :B2_7_0 :B2_10_0 :B2_11_0"/>
    <junction id=":B2_13_0" type="internal" x="553.29" y="749.34" incLanes=":B2_5_0 A2B2.260.00_0" intLanes=":B2_1_0 :B2_2_0 :B2_7_0 :B2_8_0 :B2_9_0 :B2_10_0"/>
    <junction id=":B2_14_0" type="internal" x="549.34" y="746.71" incLanes=":B2_8_0 top1B2.210.00_0" intLanes=":B2_0_0 :B2_1_0 :B2_4_0 :B2_5_0 :B2_10_0 :B2_11_0"/>
    <junction id=":B2_15_0" type="internal" x="546.71" y="750.66" incLanes=":B2_11_0 C2B2.260.00_0" intLanes=":B2_1_0 :B2_2_0 :B2_3_0 :B2_4_0 :B2_7_0 :B2_8_0"/>
    <junction id=":C0_12_0" type="internal" x="850.66" y="253.29" incLanes=":C0_2_0 bottom2C0.210.00_0" intLanes=":C0_4_0 :C0_5_0 :C0_6_0 :C0_7_0 :C0_10_0 :C0_11_0"/>
    <junction id=":C0_13_0" type="internal" x="849.34" y="246.71" incLanes=":C0_8_0 C1C0.210.00_0" intLanes=":C0_0_0 :C0_1_0 :C0_4_0 :C0_5_0 :C0_10_0 :C0_11_0"/>
    <junction id=":C1_12_0" type="internal" x="850.66" y="503.29" incLanes=":C1_2_0 C0C1.210.00_0" intLanes=":C1_4_0 :C1_5_0 :C1_6_0 :C1_7_0 :C1_10_0 :C1_11_0"/>
    <junction id=":C1_13_0" type="internal" x="853.29" y="499.34" incLanes=":C1_5_0 B1C1.260.00_0" intLanes=":C1_1_0 :C1_2_0 :C1_7_0 :C1_8_0 :C1_9_0 :C1_10_0"/>
    <junction id=":C1_14_0" type="internal" x="849.34" y="496.71" incLanes=":C1_8_0 C2C1.210.00_0" intLanes=":C1_0_0 :C1_1_0 :C1_4_0 :C1_5_0 :C1_10_0 :C1_11_0"/>
    <junction id=":C1_15_0" type="internal" x="846.71" y="500.66" incLanes=":C1_11_0 right1C1.210.00_0" intLanes=":C1_1_0 :C1_2_0 :C1_3_0 :C1_4_0 :C1_7_0 :C1_8_0"/>
    <junction id=":C2_12_0" type="internal" x="850.66" y="753.29" incLanes=":C2_2_0 C1C2.210.00_0" intLanes=":C2_4_0 :C2_5_0 :C2_6_0 :C2_7_0 :C2_10_0 :C2_11_0"/>
    <junction id=":C2_13_0" type="internal" x="849.34" y="746.71" incLanes=":C2_8_0 top2C2.210.00_0" intLanes=":C2_0_0 :C2_1_0 :C2_4_0 :C2_5_0 :C2_10_0 :C2_11_0"/>

    <connection from="A0A1" to="A0A1.210.00" fromLane="0" toLane="0" via=":A0A1.210.00_0_0" dir="s" state="M"/>
    <connection from="A0A1" to="A0A1.210.00" fromLane="0" toLane="1" via=":A0A1.210.00_0_1" dir="s" state="M"/>
    <connection from="A0A1.210.00" to="A1B1" fromLane="0" toLane="0" via=":A1_6_0" tl="A1" linkIndex="6" dir="r" state="O"/>
    <connection from="A0A1.210.00" to="A1A2" fromLane="0" toLane="0" via=":A1_7_0" tl="A1" linkIndex="7" dir="s" state="O"/>
    <connection from="A0A1.210.00" to="A1left1" fromLane="1" toLane="0" via=":A1_8_0" tl="A1" linkIndex="8" dir="l" state="o"/>
    <connection from="A0B0" to="A0B0.260.00" fromLane="0" toLane="0" via=":A0B0.260.00_0_0" dir="s" state="M"/>
    <connection from="A0B0" to="A0B0.260.00" fromLane="0" toLane="1" via=":A0B0.260.00_0_1" dir="s" state="M"/>
    <connection from="A0B0.260.00" to="B0bottom1" fromLane="0" toLane="0" via=":B0_9_0" tl="B0" linkIndex="9" dir="r" state="o"/>
    <connection from="A0B0.260.00" to="B0C0" fromLane="0" toLane="0" via=":B0_10_0" tl="B0" linkIndex="10" dir="s" state="o"/>
    <connection from="A0B0.260.00" to="B0B1" fromLane="1" toLane="0" via=":B0_11_0" tl="B0" linkIndex="11" dir="l" state="o"/>
    <connection from="A1A0" to="A1A0.210.00" fromLane="0" toLane="0" via=":A1A0.210.00_0_0" dir="s" state="M"/>
    <connection from="A1A0" to="A1A0.210.00" fromLane="0" toLane="1" via=":A1A0.210.00_0_1" dir="s" state="M"/>
    <connection from="A1A0.210.00" to="A0left0" fromLane="0" toLane="0" via=":A0_0_0" dir="r" state="M"/>
    <connection from="A1A0.210.00" to="A0bottom0" fromLane="0" toLane="0" via=":A0_1_0" dir="s" state="M"/>
    <connection from="A1A0.210.00" to="A0B0" fromLane="1" toLane="0" via=":A0_2_0" dir="l" state="m"/>
    <connection from="A1A2" to="A1A2.210.00" fromLane="0" toLane="0" via=":A1A2.210.00_0_0" dir="s" state="M"/>
    <connection from="A1A2" to="A1A2.210.00" fromLane="0" toLane="1" via=":A1A2.210.00_0_1" dir="s" state="M"/>
    <connection from="A1A2.210.00" to="A2B2" fromLane="0" toLane="0" via=":A2_6_0" dir="r" state="M"/>
    <connection from="A1A2.210.00" to="A2top0" fromLane="0" toLane="0" via=":A2_7_0" dir="s" state="M"/>
    <connection from="A1A2.210.00" to="A2left2" fromLane="1" toLane="0" via=":A2_8_0" dir="l" state="m"/>
    <connection from="A1B1" to="A1B1.260.00" fromLane="0" toLane="0" via=":A1B1.260.00_0_0" dir="s" state="M"/>
    <connection from="A1B1" to="A1B1.260.00" fromLane="0" toLane="1" via=":A1B1.260.00_0_1" dir="s" state="M"/>
    <connection from="A1B1.260.00" to="B1B0" fromLane="0" toLane="0" via=":B1_9_0" tl="B1" linkIndex="9" dir="r" state="o"/>
    <connection from="A1B1.260.00" to="B1C1" fromLane="0" toLane="0" via=":B1_10_0" tl="B1" linkIndex="10" dir="s" state="o"/>
    <connection from="A1B1.260.00" to="B1B2" fromLane="1" toLane="0" via=":B1_11_0" tl="B1" linkIndex="11" dir="l" state="o"/>
    <connection from="A2A1" to="A2A1.210.00" fromLane="0" toLane="0" via=":A2A1.210.00_0_0" dir="s" state="M"/>
    <connection from="A2A1" to="A2A1.210.00" fromLane="0" toLane="1" via=":A2A1.210.00_0_1" dir="s" state="M"/>
    <connection from="A2A1.210.00" to="A1left1" fromLane="0" toLane="0" via=":A1_0_0" tl="A1" linkIndex="0" dir="r" state="O"/>
    <connection from="A2A1.210.00" to="A1A0" fromLane="0" toLane="0" via=":A1_1_0" tl="A1" linkIndex="1" dir="s" state="O"/>
    <connection from="A2A1.210.00" to="A1B1" fromLane="1" toLane="0" via=":A1_2_0" tl="A1" linkIndex="2" dir="l" state="o"/>
    <connection from="A2B2" to="A2B2.260.00" fromLane="0" toLane="0" via=":A2B2.260.00_0_0" dir="s" state="M"/>
    <connection from="A2B2" to="A2B2.260.00" fromLane="0" toLane="1" via=":A2B2.260.00_0_1" dir="s" state="M"/>
    <connection from="A2B2.260.00" to="B2B1" fromLane="0" toLane="0" via=":B2_9_0" tl="B2" linkIndex="9" dir="r" state="o"/>
    <connection from="A2B2.260.00" to="B2C2" fromLane="0" toLane="0" via=":B2_10_0" tl="B2" linkIndex="10" dir="s" state="o"/>
    <connection from="A2B2.260.00" to="B2top1" fromLane="1" toLane="0" via=":B2_11_0" tl="B2" linkIndex="11" dir="l" state="o"/>
    <connection from="B0A0" to="B0A0.260.00" fromLane="0" toLane="0" via=":B0A0.260.00_0_0" dir="s" state="M"/>
    <connection from="B0A0" to="B0A0.260.00" fromLane="0" toLane="1" via=":B0A0.260.00_0_1" dir="s" state="M"/>
    <connection from="B0A0.260.00" to="A0A1" fromLane="0" toLane="0" via=":A0_3_0" dir="r" state="m"/>
    <connection from="B0A0.260.00" to="A0left0" fromLane="0" toLane="0" via=":A0_4_0" dir="s" state="m"/>
    <connection from="B0A0.260.00" to="A0bottom0" fromLane="1" toLane="0" via=":A0_5_0" dir="l" state="m"/>
    <connection from="B0B1" to="B0B1.210.00" fromLane="0" toLane="0" via=":B0B1.210.00_0_0" dir="s" state="M"/>
    <connection from="B0B1" to="B0B1.210.00" fromLane="0" toLane="1" via=":B0B1.210.00_0_1" dir="s" state="M"/>
    <connection from="B0B1.210.00" to="B1C1" fromLane="0" toLane="0" via=":B1_6_0" tl="B1" linkIndex="6" dir="r" state="O"/>
    <connection from="B0B1.210.00" to="B1B2" fromLane="0" toLane="0" via=":B1_7_0" tl="B1" linkIndex="7" dir="s" state="O"/>
    <connection from="B0B1.210.00" to="B1A1" fromLane="1" toLane="0" via=":B1_8_0" tl="B1" linkIndex="8" dir="l" state="o"/>
    <connection from="B0C0" to="B0C0.260.00" fromLane="0" toLane="0" via=":B0C0.260.00_0_0" dir="s" state="M"/>
    <connection from="B0C0" to="B0C0.260.00" fromLane="0" toLane="1" via=":B0C0.260.00_0_1" dir="s" state="M"/>
    <connection from="B0C0.260.00" to="C0bottom2" fromLane="0" toLane="0" via=":C0_9_0" dir="r" state="m"/>
    <connection from="B0C0.260.00" to="C0right0" fromLane="0" toLane="0" via=":C0_10_0" dir="s" state="m"/>
    <connection from="B0C0.260.00" to="C0C1" fromLane="1" toLane="0" via=":C0_11_0" dir="l" state="m"/>
    <connection from="B1A1" to="B1A1.260.00" fromLane="0" toLane="0" via=":B1A1.260.00_0_0" dir="s" state="M"/>
    <connection from="B1A1" to="B1A1.260.00" fromLane="0" toLane="1" via=":B1A1.260.00_0_1" dir="s" state="M"/>
    <connection from="B1A1.260.00" to="A1A2" fromLane="0" toLane="0" via=":A1_3_0" tl="A1" linkIndex="3" dir="r" state="o"/>
    <connection from="B1A1.260.00" to="A1left1" fromLane="0" toLane="0" via=":A1_4_0" tl="A1" linkIndex="4" dir="s" state="o"/>
    <connection from="B1A1.260.00" to="A1A0" fromLane="1" toLane="0" via=":A1_5_0" tl="A1" linkIndex="5" dir="l" state="o"/>
    <connection from="B1B0" to="B1B0.210.00" fromLane="0" toLane="0" via=":B1B0.210.00_0_0" dir="s" state="M"/>
    <connection from="B1B0" to="B1B0.210.00" fromLane="0" toLane="1" via=":B1B0.210.00_0_1" dir="s" state="M"/>
    <connection from="B1B0.210.00" to="B0A0" fromLane="0" toLane="0" via=":B0_0_0" tl="B0" linkIndex="0" dir="r" state="O"/>
    <connection from="B1B0.210.00" to="B0bottom1" fromLane="0" toLane="0" via=":B0_1_0" tl="B0" linkIndex="1" dir="s" state="O"/>
    <connection from="B1B0.210.00" to="B0C0" fromLane="1" toLane="0" via=":B0_2_0" tl="B0" linkIndex="2" dir="l" state="o"/>
    <connection from="B1B2" to="B1B2.210.00" fromLane="0" toLane="0" via=":B1B2.210.00_0_0" dir="s" state="M"/>
    <connection from="B1B2" to="B1B2.210.00" fromLane="0" toLane="1" via=":B1B2.210.00_0_1" dir="s" state="M"/>
    <connection from="B1B2.210.00" to="B2C2" fromLane="0" toLane="0" via=":B2_6_0" tl="B2" linkIndex="6" dir="r" state="O"/>
    <connection from="B1B2.210.00" to="B2top1" fromLane="0" toLane="0" via=":B2_7_0" tl="B2" linkIndex="7" dir="s" state="O"/>
    <connection from="B1B2.210.00" to="B2A2" fromLane="1" toLane="0" via=":B2_8_0" tl="B2" linkIndex="8" dir="l" state="o"/>
    <connection from="B1C1" to="B1C1.260.00" fromLane="0" toLane="0" via=":B1C1.260.00_0_0" dir="s" state="M"/>
    <connection from="B1C1" to="B1C1.260.00" fromLane="0" toLane="1" via=":B1C1.260.00_0_1" dir="s" state="M"/>
    <connection from="B1C1.260.00" to="C1C0" fromLane="0" toLane="0" via=":C1_9_0" tl="C1" linkIndex="9" dir="r" state="o"/>
    <connection from="B1C1.260.00" to="C1right1" fromLane="0" toLane="0" via=":C1_10_0" tl="C1" linkIndex="10" dir="s" state="o"/>
    <connection from="B1C1.260.00" to="C1C2" fromLane="1" toLane="0" via=":C1_11_0" tl="C1" linkIndex="11" dir="l" state="o"/>
    <connection from="B2A2" to="B2A2.260.00" fromLane="0" toLane="0" via=":B2A2.260.00_0_0" dir="s" state="M"/>
    <connection from="B2A2" to="B2A2.260.00" fromLane="0" toLane="1" via=":B2A2.260.00_0_1" dir="s" state="M"/>
    <connection from="B2A2.260.00" to="A2top0" fromLane="0" toLane="0" via=":A2_3_0" dir="r" state="m"/>
    <connection from="B2A2.260.00" to="A2left2" fromLane="0" toLane="0" via=":A2_4_0" dir="s" state="m"/>
    <connection from="B2A2.260.00" to="A2A1" fromLane="1" toLane="0" via=":A2_5_0" dir="l" state="m"/>
    <connection from="B2B1" to="B2B1.210.00" fromLane="0" toLane="0" via=":B2B1.210.00_0_0" dir="s" state="M"/>
    <connection from="B2B1" to="B2B1.210.00" fromLane="0" toLane="1" via=":B2B1.210.00_0_1" dir="s" state="M"/>
    <connection from="B2B1.210.00" to="B1A1" fromLane="0" toLane="0" via=":B1_0_0" tl="B1" linkIndex="0" dir="r" state="O"/>
    <connection from="B2B1.210.00" to="B1B0" fromLane="0" toLane="0" via=":B1_1_0" tl="B1" linkIndex="1" dir="s" state="O"/>
    <connection from="B2B1.210.00" to="B1C1" fromLane="1" toLane="0" via=":B1_2_0" tl="B1" linkIndex="2" dir="l" state="o"/>
    <connection from="B2C2" to="B2C2.260.00" fromLane="0" toLane="0" via=":B2C2.260.00_0_0" dir="s" state="M"/>
    <connection from="B2C2" to="B2C2.260.00" fromLane="0" toLane="1" via=":B2C2.260.00_0_1" dir="s" state="M"/>
    <connection from="B2C2.260.00" to="C2C1" fromLane="0" toLane="0" via=":C2_9_0" dir="r" state="m"/>
    <connection from="B2C2.260.00" to="C2right2" fromLane="0" toLane="0" via=":C2_10_0" dir="s" state="m"/>
    <connection from="B2C2.260.00" to="C2top2" fromLane="1" toLane="0" via=":C2_11_0" dir="l" state="m"/>
    <connection from="C0B0" to="C0B0.260.00" fromLane="0" toLane="0" via=":C0B0.260.00_0_0" dir="s" state="M"/>
    <connection from="C0B0" to="C0B0.260.00" fromLane="0" toLane="1" via=":C0B0.260.00_0_1" dir="s" state="M"/>
    <connection from="C0B0.260.00" to="B0B1" fromLane="0" toLane="0" via=":B0_3_0" tl="B0" linkIndex="3" dir="r" state="o"/>
    <connection from="C0B0.260.00" to="B0A0" fromLane="0" toLane="0" via=":B0_4_0" tl="B0" linkIndex="4" dir="s" state="o"/>
    <connection from="C0B0.260.00" to="B0bottom1" fromLane="1" toLane="0" via=":B0_5_0" tl="B0" linkIndex="5" dir="l" state="o"/>
    <connection from="C0C1" to="C0C1.210.00" fromLane="0" toLane="0" via=":C0C1.210.00_0_0" dir="s" state="M"/>
    <connection from="C0C1" to="C0C1.210.00" fromLane="0" toLane="1" via=":C0C1.210.00_0_1" dir="s" state="M"/>
    <connection from="C0C1.210.00" to="C1right1" fromLane="0" toLane="0" via=":C1_6_0" tl="C1" linkIndex="6" dir="r" state="O"/>
    <connection from="C0C1.210.00" to="C1C2" fromLane="0" toLane="0" via=":C1_7_0" tl="C1" linkIndex="7" dir="s" state="O"/>
    <connection from="C0C1.210.00" to="C1B1" fromLane="1" toLane="0" via=":C1_8_0" tl="C1" linkIndex="8" dir="l" state="o"/>
    <connection from="C1B1" to="C1B1.260.00" fromLane="0" toLane="0" via=":C1B1.260.00_0_0" dir="s" state="M"/>
    <connection from="C1B1" to="C1B1.260.00" fromLane="0" toLane="1" via=":C1B1.260.00_0_1" dir="s" state="M"/>
    <connection from="C1B1.260.00" to="B1B2" fromLane="0" toLane="0" via=":B1_3_0" tl="B1" linkIndex="3" dir="r" state="o"/>
    <connection from="C1B1.260.00" to="B1A1" fromLane="0" toLane="0" via=":B1_4_0" tl="B1" linkIndex="4" dir="s" state="o"/>
    <connection from="C1B1.260.00" to="B1B0" fromLane="1" toLane="0" via=":B1_5_0" tl="B1" linkIndex="5" dir="l" state="o"/>
    <connection from="C1C0" to="C1C0.210.00" fromLane="0" toLane="0" via=":C1C0.210.00_0_0" dir="s" state="M"/>
    <connection from="C1C0" to="C1C0.210.00" fromLane="0" toLane="1" via=":C1C0.210.00_0_1" dir="s" state="M"/>
    <connection from="C1C0.210.00" to="C0B0" fromLane="0" toLane="0" via=":C0_0_0" dir="r" state="M"/>
    <connection from="C1C0.210.00" to="C0bottom2" fromLane="0" toLane="0" via=":C0_1_0" dir="s" state="M"/>
    <connection from="C1C0.210.00" to="C0right0" fromLane="1" toLane="0" via=":C0_2_0" dir="l" state="m"/>
    <connection from="C1C2" to="C1C2.210.00" fromLane="0" toLane="0" via=":C1C2.210.00_0_0" dir="s" state="M"/>
    <connection from="C1C2" to="C1C2.210.00" fromLane="0" toLane="1" via=":C1C2.210.00_0_1" dir="s" state="M"/>
    <connection from="C1C2.210.00" to="C2right2" fromLane="0" toLane="0" via=":C2_6_0" dir="r" state="M"/>
    <connection from="C1C2.210.00" to="C2top2" fromLane="0" toLane="0" via=":C2_7_0" dir="s" state="M"/>
    <connection from="C1C2.210.00" to="C2B2" fromLane="1" toLane="0" via=":C2_8_0" dir="l" state="m"/>
    <connection from="C2B2" to="C2B2.260.00" fromLane="0" toLane="0" via=":C2B2.260.00_0_0" dir="s" state="M"/>
    <connection from="C2B2" to="C2B2.260.00" fromLane="0" toLane="1" via=":C2B2.260.00_0_1" dir="s" state="M"/>
    <connection from="C2B2.260.00" to="B2top1" fromLane="0" toLane="0" via=":B2_3_0" tl="B2" linkIndex="3" dir="r" state="o"/>
    <connection from="C2B2.260.00" to="B2A2" fromLane="0" toLane="0" via=":B2_4_0" tl="B2" linkIndex="4" dir="s" state="o"/>
    <connection from="C2B2.260.00" to="B2B1" fromLane="1" toLane="0" via=":B2_5_0" tl="B2" linkIndex="5" dir="l" state="o"/>
    <connection from="C2C1" to="C2C1.210.00" fromLane="0" toLane="0" via=":C2C1.210.00_0_0" dir="s" state="M"/>
    <connection from="C2C1" to="C2C1.210.00" fromLane="0" toLane="1" via=":C2C1.210.00_0_1" dir="s" state="M"/>
    <connection from="C2C1.210.00" to="C1B1" fromLane="0" toLane="0" via=":C1_0_0" tl="C1" linkIndex="0" dir="r" state="O"/>
    <connection from="C2C1.210.00" to="C1C0" fromLane="0" toLane="0" via=":C1_1_0" tl="C1" linkIndex="1" dir="s" state="O"/>
    <connection from="C2C1.210.00" to="C1right1" fromLane="1" toLane="0" via=":C1_2_0" tl="C1" linkIndex="2" dir="l" state="o"/>
    <connection from="bottom0A0" to="bottom0A0.210.00" fromLane="0" toLane="0" via=":bottom0A0.210.00_0_0" dir="s" state="M"/>
    <connection from="bottom0A0" to="bottom0A0.210.00" fromLane="0" toLane="1" via=":bottom0A0.210.00_0_1" dir="s" state="M"/>
    <connection from="bottom0A0.210.00" to="A0B0" fromLane="0" toLane="0" via=":A0_6_0" dir="r" state="M"/>
    <connection from="bottom0A0.210.00" to="A0A1" fromLane="0" toLane="0" via=":A0_7_0" dir="s" state="M"/>
    <connection from="bottom0A0.210.00" to="A0left0" fromLane="1" toLane="0" via=":A0_8_0" dir="l" state="m"/>
    <connection from="bottom1B0" to="bottom1B0.210.00" fromLane="0" toLane="0" via=":bottom1B0.210.00_0_0" dir="s" state="M"/>
    <connection from="bottom1B0" to="bottom1B0.210.00" fromLane="0" toLane="1" via=":bottom1B0.210.00_0_1" dir="s" state="M"/>
    <connection from="bottom1B0.210.00" to="B0C0" fromLane="0" toLane="0" via=":B0_6_0" tl="B0" linkIndex="6" dir="r" state="O"/>
    <connection from="bottom1B0.210.00" to="B0B1" fromLane="0" toLane="0" via=":B0_7_0" tl="B0" linkIndex="7" dir="s" state="O"/>
    <connection from="bottom1B0.210.00" to="B0A0" fromLane="1" toLane="0" via=":B0_8_0" tl="B0" linkIndex="8" dir="l" state="o"/>
    <connection from="bottom2C0" to="bottom2C0.210.00" fromLane="0" toLane="0" via=":bottom2C0.210.00_0_0" dir="s" state="M"/>
    <connection from="bottom2C0" to="bottom2C0.210.00" fromLane="0" toLane="1" via=":bottom2C0.210.00_0_1" dir="s" state="M"/>
    <connection from="bottom2C0.210.00" to="C0right0" fromLane="0" toLane="0" via=":C0_6_0" dir="r" state="M"/>
    <connection from="bottom2C0.210.00" to="C0C1" fromLane="0" toLane="0" via=":C0_7_0" dir="s" state="M"/>
    <connection from="bottom2C0.210.00" to="C0B0" fromLane="1" toLane="0" via=":C0_8_0" dir="l" state="m"/>
    <connection from="left0A0" to="left0A0.210.00" fromLane="0" toLane="0" via=":left0A0.210.00_0_0" dir="s" state="M"/>
    <connection from="left0A0" to="left0A0.210.00" fromLane="0" toLane="1" via=":left0A0.210.00_0_1" dir="s" state="M"/>
    <connection from="left0A0.210.00" to="A0bottom0" fromLane="0" toLane="0" via=":A0_9_0" dir="r" state="m"/>
    <connection from="left0A0.210.00" to="A0B0" fromLane="0" toLane="0" via=":A0_10_0" dir="s" state="m"/>
    <connection from="left0A0.210.00" to="A0A1" fromLane="1" toLane="0" via=":A0_11_0" dir="l" state="m"/>
    <connection from="left1A1" to="left1A1.210.00" fromLane="0" toLane="0" via=":left1A1.210.00_0_0" dir="s" state="M"/>
    <connection from="left1A1" to="left1A1.210.00" fromLane="0" toLane="1" via=":left1A1.210.00_0_1" dir="s" state="M"/>
    <connection from="left1A1.210.00" to="A1A0" fromLane="0" toLane="0" via=":A1_9_0" tl="A1" linkIndex="9" dir="r" state="o"/>
    <connection from="left1A1.210.00" to="A1B1" fromLane="0" toLane="0" via=":A1_10_0" tl="A1" linkIndex="10" dir="s" state="o"/>
    <connection from="left1A1.210.00" to="A1A2" fromLane="1" toLane="0" via=":A1_11_0" tl="A1" linkIndex="11" dir="l" state="o"/>
    <connection from="left2A2" to="left2A2.210.00" fromLane="0" toLane="0" via=":left2A2.210.00_0_0" dir="s" state="M"/>
    <connection from="left2A2" to="left2A2.210.00" fromLane="0" toLane="1" via=":left2A2.210.00_0_1" dir="s" state="M"/>
    <connection from="left2A2.210.00" to="A2A1" fromLane="0" toLane="0" via=":A2_9_0" dir="r" state="m"/>
    <connection from="left2A2.210.00" to="A2B2" fromLane="0" toLane="0" via=":A2_10_0" dir="s" state="m"/>
    <connection from="left2A2.210.00" to="A2top0" fromLane="1" toLane="0" via=":A2_11_0" dir="l" state="m"/>
    <connection from="right0C0" to="right0C0.210.00" fromLane="0" toLane="0" via=":right0C0.210.00_0_0" dir="s" state="M"/>
    <connection from="right0C0" to="right0C0.210.00" fromLane="0" toLane="1" via=":right0C0.210.00_0_1" dir="s" state="M"/>
    <connection from="right0C0.210.00" to="C0C1" fromLane="0" toLane="0" via=":C0_3_0" dir="r" state="m"/>
    <connection from="right0C0.210.00" to="C0B0" fromLane="0" toLane="0" via=":C0_4_0" dir="s" state="m"/>
    <connection from="right0C0.210.00" to="C0bottom2" fromLane="1" toLane="0" via=":C0_5_0" dir="l" state="m"/>
    <connection from="right1C1" to="right1C1.210.00" fromLane="0" toLane="0" via=":right1C1.210.00_0_0" dir="s" state="M"/>
    <connection from="right1C1" to="right1C1.210.00" fromLane="0" toLane="1" via=":right1C1.210.00_0_1" dir="s" state="M"/>
    <connection from="right1C1.210.00" to="C1C2" fromLane="0" toLane="0" via=":C1_3_0" tl="C1" linkIndex="3" dir="r" state="o"/>
    <connection from="right1C1.210.00" to="C1B1" fromLane="0" toLane="0" via=":C1_4_0" tl="C1" linkIndex="4" dir="s" state="o"/>
    <connection from="right1C1.210.00" to="C1C0" fromLane="1" toLane="0" via=":C1_5_0" tl="C1" linkIndex="5" dir="l" state="o"/>
    <connection from="right2C2" to="right2C2.210.00" fromLane="0" toLane="0" via=":right2C2.210.00_0_0" dir="s" state="M"/>
    <connection from="right2C2" to="right2C2.210.00" fromLane="0" toLane="1" via=":right2C2.210.00_0_1" dir="s" state="M"/>
    <connection from="right2C2.210.00" to="C2top2" fromLane="0" toLane="0" via=":C2_3_0" dir="r" state="m"/>
    <connection from="right2C2.210.00" to="C2B2" fromLane="0" toLane="0" via=":C2_4_0" dir="s" state="m"/>
    <connection from="right2C2.210.00" to="C2C1" fromLane="1" toLane="0" via=":C2_5_0" dir="l" state="m"/>
    <connection from="top0A2" to="top0A2.210.00" fromLane="0" toLane="0" via=":top0A2.210.00_0_0" dir="s" state="M"/>
    <connection from="top0A2" to="top0A2.210.00" fromLane="0" toLane="1" via=":top0A2.210.00_0_1" dir="s" state="M"/>
    <connection from="top0A2.210.00" to="A2left2" fromLane="0" toLane="0" via=":A2_0_0" dir="r" state="M"/>
    <connection from="top0A2.210.00" to="A2A1" fromLane="0" toLane="0" via=":A2_1_0" dir="s" state="M"/>
    <connection from="top0A2.210.00" to="A2B2" fromLane="1" toLane="0" via=":A2_2_0" dir="l" state="m"/>
    <connection from="top1B2" to="top1B2.210.00" fromLane="0" toLane="0" via=":top1B2.210.00_0_0" dir="s" state="M"/>
    <connection from="top1B2" to="top1B2.210.00" fromLane="0" toLane="1" via=":top1B2.210.00_0_1" dir="s" state="M"/>
    <connection from="top1B2.210.00" to="B2A2" fromLane="0" toLane="0" via=":B2_0_0" tl="B2" linkIndex="0" dir="r" state="O"/>
    <connection from="top1B2.210.00" to="B2B1" fromLane="0" toLane="0" via=":B2_1_0" tl="B2" linkIndex="1" dir="s" state="O"/>
    <connection from="top1B2.210.00" to="B2C2" fromLane="1" toLane="0" via=":B2_2_0" tl="B2" linkIndex="2" dir="l" state="o"/>
    <connection from="top2C2" to="top2C2.210.00" fromLane="0" toLane="0" via=":top2C2.210.00_0_0" dir="s" state="M"/>
    <connection from="top2C2" to="top2C2.210.00" fromLane="0" toLane="1" via=":top2C2.210.00_0_1" dir="s" state="M"/>
    <connection from="top2C2.210.00" to="C2B2" fromLane="0" toLane="0" via=":C2_0_0" dir="r" state="M"/>
    <connection from="top2C2.210.00" to="C2C1" fromLane="0" toLane="0" via=":C2_1_0" dir="s" state="M"/>
    <connection from="top2C2.210.00" to="C2right2" fromLane="1" toLane="0" via=":C2_2_0" dir="l" state="m"/>

    <connection from=":A0_0" to="A0left0" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":A0_1" to="A0bottom0" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A0_2" to="A0B0" fromLane="0" toLane="0" via=":A0_12_0" dir="l" state="m"/>
    <connection from=":A0_12" to="A0B0" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":A0_3" to="A0A1" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":A0_4" to="A0left0" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A0_5" to="A0bottom0" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":A0_6" to="A0B0" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":A0_7" to="A0A1" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A0_8" to="A0left0" fromLane="0" toLane="0" via=":A0_13_0" dir="l" state="m"/>
    <connection from=":A0_13" to="A0left0" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":A0_9" to="A0bottom0" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":A0_10" to="A0B0" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A0_11" to="A0A1" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":A0A1.210.00_0" to="A0A1.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A0A1.210.00_0" to="A0A1.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":A0B0.260.00_0" to="A0B0.260.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A0B0.260.00_0" to="A0B0.260.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":A1_0" to="A1left1" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":A1_1" to="A1A0" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A1_2" to="A1B1" fromLane="0" toLane="0" via=":A1_12_0" dir="l" state="m"/>
    <connection from=":A1_12" to="A1B1" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":A1_3" to="A1A2" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":A1_4" to="A1left1" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A1_5" to="A1A0" fromLane="0" toLane="0" via=":A1_13_0" dir="l" state="m"/>
    <connection from=":A1_13" to="A1A0" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":A1_6" to="A1B1" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":A1_7" to="A1A2" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A1_8" to="A1left1" fromLane="0" toLane="0" via=":A1_14_0" dir="l" state="m"/>
    <connection from=":A1_14" to="A1left1" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":A1_9" to="A1A0" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":A1_10" to="A1B1" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A1_11" to="A1A2" fromLane="0" toLane="0" via=":A1_15_0" dir="l" state="m"/>
    <connection from=":A1_15" to="A1A2" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":A1A0.210.00_0" to="A1A0.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A1A0.210.00_0" to="A1A0.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":A1A2.210.00_0" to="A1A2.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A1A2.210.00_0" to="A1A2.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":A1B1.260.00_0" to="A1B1.260.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A1B1.260.00_0" to="A1B1.260.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":A2_0" to="A2left2" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":A2_1" to="A2A1" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A2_2" to="A2B2" fromLane="0" toLane="0" via=":A2_12_0" dir="l" state="m"/>
    <connection from=":A2_12" to="A2B2" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":A2_3" to="A2top0" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":A2_4" to="A2left2" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A2_5" to="A2A1" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":A2_6" to="A2B2" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":A2_7" to="A2top0" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A2_8" to="A2left2" fromLane="0" toLane="0" via=":A2_13_0" dir="l" state="m"/>
    <connection from=":A2_13" to="A2left2" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":A2_9" to="A2A1" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":A2_10" to="A2B2" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A2_11" to="A2top0" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":A2A1.210.00_0" to="A2A1.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A2A1.210.00_0" to="A2A1.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":A2B2.260.00_0" to="A2B2.260.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":A2B2.260.00_0" to="A2B2.260.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":B0_0" to="B0A0" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":B0_1" to="B0bottom1" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B0_2" to="B0C0" fromLane="0" toLane="0" via=":B0_12_0" dir="l" state="m"/>
    <connection from=":B0_12" to="B0C0" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":B0_3" to="B0B1" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":B0_4" to="B0A0" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B0_5" to="B0bottom1" fromLane="0" toLane="0" via=":B0_13_0" dir="l" state="m"/>
    <connection from=":B0_13" to="B0bottom1" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":B0_6" to="B0C0" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":B0_7" to="B0B1" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B0_8" to="B0A0" fromLane="0" toLane="0" via=":B0_14_0" dir="l" state="m"/>
    <connection from=":B0_14" to="B0A0" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":B0_9" to="B0bottom1" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":B0_10" to="B0C0" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B0_11" to="B0B1" fromLane="0" toLane="0" via=":B0_15_0" dir="l" state="m"/>
    <connection from=":B0_15" to="B0B1" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":B0A0.260.00_0" to="B0A0.260.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B0A0.260.00_0" to="B0A0.260.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":B0B1.210.00_0" to="B0B1.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B0B1.210.00_0" to="B0B1.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":B0C0.260.00_0" to="B0C0.260.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B0C0.260.00_0" to="B0C0.260.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":B1_0" to="B1A1" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":B1_1" to="B1B0" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B1_2" to="B1C1" fromLane="0" toLane="0" via=":B1_12_0" dir="l" state="m"/>
    <connection from=":B1_12" to="B1C1" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":B1_3" to="B1B2" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":B1_4" to="B1A1" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B1_5" to="B1B0" fromLane="0" toLane="0" via=":B1_13_0" dir="l" state="m"/>
    <connection from=":B1_13" to="B1B0" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":B1_6" to="B1C1" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":B1_7" to="B1B2" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B1_8" to="B1A1" fromLane="0" toLane="0" via=":B1_14_0" dir="l" state="m"/>
    <connection from=":B1_14" to="B1A1" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":B1_9" to="B1B0" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":B1_10" to="B1C1" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B1_11" to="B1B2" fromLane="0" toLane="0" via=":B1_15_0" dir="l" state="m"/>
    <connection from=":B1_15" to="B1B2" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":B1A1.260.00_0" to="B1A1.260.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B1A1.260.00_0" to="B1A1.260.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":B1B0.210.00_0" to="B1B0.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B1B0.210.00_0" to="B1B0.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":B1B2.210.00_0" to="B1B2.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B1B2.210.00_0" to="B1B2.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":B1C1.260.00_0" to="B1C1.260.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B1C1.260.00_0" to="B1C1.260.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":B2_0" to="B2A2" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":B2_1" to="B2B1" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B2_2" to="B2C2" fromLane="0" toLane="0" via=":B2_12_0" dir="l" state="m"/>
    <connection from=":B2_12" to="B2C2" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":B2_3" to="B2top1" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":B2_4" to="B2A2" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B2_5" to="B2B1" fromLane="0" toLane="0" via=":B2_13_0" dir="l" state="m"/>
    <connection from=":B2_13" to="B2B1" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":B2_6" to="B2C2" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":B2_7" to="B2top1" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B2_8" to="B2A2" fromLane="0" toLane="0" via=":B2_14_0" dir="l" state="m"/>
    <connection from=":B2_14" to="B2A2" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":B2_9" to="B2B1" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":B2_10" to="B2C2" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B2_11" to="B2top1" fromLane="0" toLane="0" via=":B2_15_0" dir="l" state="m"/>
    <connection from=":B2_15" to="B2top1" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":B2A2.260.00_0" to="B2A2.260.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B2A2.260.00_0" to="B2A2.260.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":B2B1.210.00_0" to="B2B1.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B2B1.210.00_0" to="B2B1.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":B2C2.260.00_0" to="B2C2.260.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":B2C2.260.00_0" to="B2C2.260.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":C0_0" to="C0B0" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":C0_1" to="C0bottom2" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C0_2" to="C0right0" fromLane="0" toLane="0" via=":C0_12_0" dir="l" state="m"/>
    <connection from=":C0_12" to="C0right0" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":C0_3" to="C0C1" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":C0_4" to="C0B0" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C0_5" to="C0bottom2" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":C0_6" to="C0right0" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":C0_7" to="C0C1" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C0_8" to="C0B0" fromLane="0" toLane="0" via=":C0_13_0" dir="l" state="m"/>
    <connection from=":C0_13" to="C0B0" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":C0_9" to="C0bottom2" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":C0_10" to="C0right0" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C0_11" to="C0C1" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":C0B0.260.00_0" to="C0B0.260.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C0B0.260.00_0" to="C0B0.260.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":C0C1.210.00_0" to="C0C1.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C0C1.210.00_0" to="C0C1.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":C1_0" to="C1B1" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":C1_1" to="C1C0" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C1_2" to="C1right1" fromLane="0" toLane="0" via=":C1_12_0" dir="l" state="m"/>
    <connection from=":C1_12" to="C1right1" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":C1_3" to="C1C2" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":C1_4" to="C1B1" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C1_5" to="C1C0" fromLane="0" toLane="0" via=":C1_13_0" dir="l" state="m"/>
    <connection from=":C1_13" to="C1C0" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":C1_6" to="C1right1" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":C1_7" to="C1C2" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C1_8" to="C1B1" fromLane="0" toLane="0" via=":C1_14_0" dir="l" state="m"/>
    <connection from=":C1_14" to="C1B1" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":C1_9" to="C1C0" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":C1_10" to="C1right1" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C1_11" to="C1C2" fromLane="0" toLane="0" via=":C1_15_0" dir="l" state="m"/>
    <connection from=":C1_15" to="C1C2" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":C1B1.260.00_0" to="C1B1.260.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C1B1.260.00_0" to="C1B1.260.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":C1C0.210.00_0" to="C1C0.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C1C0.210.00_0" to="C1C0.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":C1C2.210.00_0" to="C1C2.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C1C2.210.00_0" to="C1C2.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":C2_0" to="C2B2" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":C2_1" to="C2C1" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C2_2" to="C2right2" fromLane="0" toLane="0" via=":C2_12_0" dir="l" state="m"/>
    <connection from=":C2_12" to="C2right2" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":C2_3" to="C2top2" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":C2_4" to="C2B2" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C2_5" to="C2C1" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":C2_6" to="C2right2" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":C2_7" to="C2top2" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C2_8" to="C2B2" fromLane="0" toLane="0" via=":C2_13_0" dir="l" state="m"/>
    <connection from=":C2_13" to="C2B2" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":C2_9" to="C2C1" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":C2_10" to="C2right2" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C2_11" to="C2top2" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":C2B2.260.00_0" to="C2B2.260.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C2B2.260.00_0" to="C2B2.260.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":C2C1.210.00_0" to="C2C1.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":C2C1.210.00_0" to="C2C1.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":bottom0A0.210.00_0" to="bottom0A0.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":bottom0A0.210.00_0" to="bottom0A0.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":bottom1B0.210.00_0" to="bottom1B0.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":bottom1B0.210.00_0" to="bottom1B0.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":bottom2C0.210.00_0" to="bottom2C0.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":bottom2C0.210.00_0" to="bottom2C0.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":left0A0.210.00_0" to="left0A0.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":left0A0.210.00_0" to="left0A0.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":left1A1.210.00_0" to="left1A1.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":left1A1.210.00_0" to="left1A1.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":left2A2.210.00_0" to="left2A2.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":left2A2.210.00_0" to="left2A2.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":right0C0.210.00_0" to="right0C0.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":right0C0.210.00_0" to="right0C0.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":right1C1.210.00_0" to="right1C1.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":right1C1.210.00_0" to="right1C1.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":right2C2.210.00_0" to="right2C2.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":right2C2.210.00_0" to="right2C2.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":top0A2.210.00_0" to="top0A2.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":top0A2.210.00_0" to="top0A2.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":top1B2.210.00_0" to="top1B2.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":top1B2.210.00_0" to="top1B2.210.00" fromLane="1" toLane="1" dir="s" state="M"/>
    <connection from=":top2C2.210.00_0" to="top2C2.210.00" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":top2C2.210.00_0" to="top2C2.210.00" fromLane="1" toLane="1" dir="s" state="M"/>

</net>
